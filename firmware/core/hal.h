/* All that the logic asks of the hardware. avr/chip.c has the registers; the host tests have a fake. */
#pragma once

#include "setup.h"

#define EEPROM_BYTES 1024

void hal_heater(uint8_t channel, uint16_t duty); /* 0 and FULL_DUTY are steady levels */
void hal_contactor(bool is_closed);

uint16_t hal_adc(uint8_t channel);
/* One transfer with the channel's chip selected. What comes in replaces `bytes`. */
void hal_spi(uint8_t channel, uint8_t mode, uint8_t *bytes, uint8_t count);

/* Queues all of the bytes or, without room, none. */
void hal_send(const uint8_t *bytes, uint8_t count);

uint8_t hal_eeprom_read(uint16_t address);
/* Starts a write of 3.4 ms, or returns false while the last one still runs. */
bool hal_eeprom_write(uint16_t address, uint8_t value);

/* A copy of the latches in RAM that outlasts a reset, for one that comes before the EEPROM is written. */
void hal_keep_latches(uint16_t latches);
void hal_feed_watchdog(void);
