#include "store.h"

#include <stddef.h>

#include "frame.h"
#include "hal.h"

#define RECORD_BYTES sizeof(struct record)
#define SLOTS (EEPROM_BYTES / RECORD_BYTES)
#define BLANK 0xFF

enum condition { IS_BLANK, IS_INTACT, IS_DAMAGED };

static uint32_t checksum(const struct record *record)
{
    return crc32(record, offsetof(struct record, crc));
}

static enum condition load(uint8_t slot, struct record *record)
{
    uint8_t *bytes = (uint8_t *)record, common = BLANK;
    for (uint8_t index = 0; index < RECORD_BYTES; index++)
        common &= bytes[index] = hal_eeprom_read(slot * RECORD_BYTES + index);
    return common == BLANK ? IS_BLANK : record->crc == checksum(record) ? IS_INTACT : IS_DAMAGED;
}

/* Another program's data would later pass for damaged records. */
static void erase(void)
{
    for (uint16_t address = 0; address < EEPROM_BYTES; address++) {
        while (!hal_eeprom_write(address, BLANK)) {}
        hal_feed_watchdog();
    }
}

uint16_t store_open(struct store *store)
{
    struct record record;
    *store = (struct store){.slot = SLOTS - 1, .written = RECORD_BYTES};
    for (uint8_t slot = 0; slot < SLOTS; slot++) {
        if (load(slot, &record) == IS_INTACT && record.number > store->record.number) {
            store->record = record;
            store->slot = slot;
        }
    }
    if (store->record.number == 0) {
        erase();
        return 0;
    }
    store->is_newer_format = store->record.format > STORE_FORMAT;
    /* What a damaged record says may add a latch, but never clear one. */
    bool is_damaged = load((store->slot + 1) % SLOTS, &record) == IS_DAMAGED;
    return store->record.latches | (is_damaged ? record.latches : 0);
}

static void begin(struct store *store, uint16_t latches)
{
    if (store->written == RECORD_BYTES) {
        store->slot = (store->slot + 1) % SLOTS;
        store->record.number++;
    }
    store->record.latches = latches;
    store->record.format = STORE_FORMAT;
    store->record.crc = checksum(&store->record);
    store->written = 0;
}

void store_tick(struct store *store, uint16_t latches)
{
    if (latches != store->record.latches)
        begin(store, latches);
    const uint8_t *bytes = (const uint8_t *)&store->record;
    if (store->written < RECORD_BYTES)
        store->written += hal_eeprom_write(store->slot * RECORD_BYTES + store->written, bytes[store->written]);
}

uint32_t store_mark_start(struct store *store, uint16_t latches)
{
    begin(store, latches);
    while (store->written < RECORD_BYTES)
        store_tick(store, latches);
    return store->record.number;
}
