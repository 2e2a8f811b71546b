/* The latches in EEPROM: a ring of numbered records, which spreads the wear and survives a torn write. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define STORE_FORMAT 1

struct __attribute__((packed)) record {
    uint16_t latches; /* first, so that a record that is cut short holds them */
    uint8_t format;
    uint32_t number, crc;
};

struct store {
    struct record record; /* the newest */
    uint8_t slot, written;
    bool is_newer_format;
};

/* Returns the latches as they were last stored. */
uint16_t store_open(struct store *store);
/* Writes a record and waits for it. Its number is one that no earlier start has had. */
uint32_t store_mark_start(struct store *store, uint16_t latches);
/* Call each tick: writes changed latches a byte at a time, without waiting. */
void store_tick(struct store *store, uint16_t latches);
