/* Hardware in plain variables, and a host that speaks to the logic. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "hal.h"
#include "link.h"

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

struct fake {
    uint16_t heaters[CHANNELS], adc[CHANNELS], kept;
    bool is_contactor_closed;
    uint8_t eeprom[EEPROM_BYTES];
    unsigned wear[EEPROM_BYTES];
    long writes_left; /* until the power fails */
    unsigned replies;
    union {
        struct status status;
        struct identity identity;
        uint8_t bytes[MAX_PAYLOAD];
    } reply;
};

extern struct fake fake;
extern struct setup setup;
extern struct board board;
extern struct link link;

/* A new board: two TMP36 at 20 °C, PWM, limits of 80 °C with no lookahead, one contactor. */
void unpack(void);
/* With `setup` and the EEPROM as they are, up to the first readings and a greeting. */
void power_up(void);
void set_temperature(uint8_t channel, float celsius);
void pass(uint32_t ms);

struct request fresh_request(uint8_t kind, uint8_t channel, int32_t value);
void feed(const uint8_t *bytes, size_t count);
enum result deliver(struct request request);
enum result ask(uint8_t kind, uint8_t channel, int32_t value);
/* Keeps a channel at `duty`. */
void drive(uint8_t channel, int32_t duty, uint32_t ms);
