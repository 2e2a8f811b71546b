/* What main asks of the ATmega328P, beside hal.h. */
#pragma once

#include "hal.h"

extern const struct setup SETUP;

/* Everything off and the watchdog running. Returns the latches that are known from before the reset. */
uint16_t chip_start(void);
void chip_start_clock(void);
bool chip_take_tick(void);
/* Until the next tick or byte, unless one is waiting. */
void chip_sleep(void);

void uart_start(void);
bool uart_has_byte(void);
uint8_t uart_take_byte(void);
