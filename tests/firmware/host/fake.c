#include "fake.h"

#include <limits.h>
#include <math.h>
#include <string.h>

struct fake fake;
struct setup setup;
struct board board;
struct link link;

void hal_heater(uint8_t channel, uint16_t duty)
{
    CHECK(duty <= FULL_DUTY);
    fake.heaters[channel] = duty;
}

void hal_contactor(bool is_closed)
{
    fake.is_contactor_closed = is_closed;
}

uint16_t hal_adc(uint8_t channel)
{
    return fake.adc[channel];
}

void hal_spi(uint8_t, uint8_t, uint8_t *bytes, uint8_t count)
{
    memset(bytes, 0xFF, count);
}

void hal_send(const uint8_t *bytes, uint8_t count)
{
    struct frame_parser parser = {0};
    uint8_t length = 0;
    while (count--)
        length = frame_parse(&parser, *bytes++);
    CHECK(length);
    memcpy(fake.reply.bytes, parser.bytes, length);
    fake.replies++;
}

uint8_t hal_eeprom_read(uint16_t address)
{
    return fake.eeprom[address];
}

bool hal_eeprom_write(uint16_t address, uint8_t value)
{
    if (fake.writes_left-- > 0) {
        fake.wear[address] += fake.eeprom[address] != value;
        fake.eeprom[address] = value;
    }
    return true;
}

void hal_keep_latches(uint16_t latches)
{
    fake.kept = latches;
}

void hal_feed_watchdog(void) {}

void unpack(void)
{
    struct channel_setup channel = {
        .sensor = SENSOR_TMP36, .output = OUTPUT_PWM, .is_on_contactor = true, .limit = 80};
    setup = (struct setup){
        .silence_ms = 3000, .sensor_grace_ms = 1000, .adc_millivolts = 5000, .channels = {channel, channel}};
    fake = (struct fake){0};
    memset(fake.eeprom, 0xFF, sizeof fake.eeprom);
    set_temperature(1, 20);
    set_temperature(2, 20);
}

void power_up(void)
{
    fake.writes_left = LONG_MAX;
    link = (struct link){0};
    board_start(&board, &setup, 0);
    pass(READING_MS);
    ask(HELLO, 0, 0);
}

void set_temperature(uint8_t channel, float celsius)
{
    fake.adc[channel - 1] = lroundf((500 + 10 * celsius) * 1024 / 5000);
}

void pass(uint32_t ms)
{
    for (uint32_t tick = 0; tick < ms / TICK_MS; tick++)
        board_tick(&board);
}

struct request fresh_request(uint8_t kind, uint8_t channel, int32_t value)
{
    return (struct request){kind, link.sequence + 1, link.session, board.now, channel, value};
}

void feed(const uint8_t *bytes, size_t count)
{
    while (count--)
        link_receive(&link, &board, *bytes++);
}

enum result deliver(struct request request)
{
    uint8_t encoded[MAX_ENCODED];
    unsigned before = fake.replies;
    feed(encoded, frame_encode(&request, sizeof request, encoded));
    CHECK(fake.replies == before + 1 && fake.reply.status.head.sequence == request.sequence);
    return fake.reply.status.head.result;
}

enum result ask(uint8_t kind, uint8_t channel, int32_t value)
{
    return deliver(fresh_request(kind, channel, value));
}

void drive(uint8_t channel, int32_t duty, uint32_t ms)
{
    for (uint32_t spent = 0; spent < ms; spent += 100) {
        ask(DRIVE, channel, duty);
        pass(100);
    }
}
