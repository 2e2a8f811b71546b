#include "sensor.h"

#include "hal.h"

#define MOST_STRAYS 5 /* of 50 samples: a spike is left out, a loose wire is a fault */

enum { MAX31855_SPI_MODE = 0, MAX31865_SPI_MODE = 1, WRITE_CONFIG = 0x80 };
enum { BIAS = 0x80, ONE_SHOT = 0x20, THREE_WIRES = 0x10, FIND_FAULTS = 0x04, CLEAR_FAULTS = 0x02, FILTER_50HZ = 0x01 };

static const struct channel_setup *channel_setup(const struct sampler *sampler)
{
    return &sampler->setup->channels[sampler->channel];
}

void sampler_start(struct sampler *sampler, const struct setup *setup, uint8_t channel)
{
    *sampler = (struct sampler){.setup = setup, .channel = channel};
    sampler->range = analog_range(channel_setup(sampler), setup->adc_millivolts);
}

static void sample_analog(struct sampler *sampler)
{
    uint16_t count = hal_adc(sampler->channel);
    if (count < sampler->range.least || count > sampler->range.most) {
        sampler->stray++;
        sampler->stray_fault = count < sampler->range.least ? sampler->range.below : sampler->range.above;
    } else {
        sampler->sound++;
        sampler->sum += count;
    }
}

static struct reading read_analog(struct sampler *sampler)
{
    struct reading reading = {0};
    if (sampler->stray > MOST_STRAYS) {
        reading.fault = sampler->stray_fault;
    } else {
        float mean = (float)sampler->sum / sampler->sound;
        reading.celsius = analog_celsius(channel_setup(sampler), sampler->setup->adc_millivolts, mean);
    }
    sampler->sum = sampler->sound = sampler->stray = 0;
    return reading;
}

static struct reading read_max31855(const struct sampler *sampler)
{
    uint8_t bytes[4] = {0};
    hal_spi(sampler->channel, MAX31855_SPI_MODE, bytes, sizeof bytes);
    return max31855_reading(bytes);
}

static uint8_t max31865_config(const struct sampler *sampler)
{
    return BIAS | (channel_setup(sampler)->rtd_wires == 3 ? THREE_WIRES : 0) |
           (sampler->setup->mains_hz == 50 ? FILTER_50HZ : 0);
}

/* Single conversions, because the chip looks for a broken lead only between them, and only when asked. */
static void prepare_max31865(const struct sampler *sampler)
{
    uint8_t action;
    switch (sampler->phase * TICK_MS) {
    case 10: action = CLEAR_FAULTS; break;
    case 50: action = FIND_FAULTS; break;
    case 100: action = ONE_SHOT; break; /* takes up to 66 ms */
    default: return;
    }
    uint8_t bytes[] = {WRITE_CONFIG, max31865_config(sampler) | action};
    hal_spi(sampler->channel, MAX31865_SPI_MODE, bytes, sizeof bytes);
}

static struct reading read_max31865(const struct sampler *sampler)
{
    uint8_t bytes[1 + MAX31865_REGISTERS] = {0};
    hal_spi(sampler->channel, MAX31865_SPI_MODE, bytes, sizeof bytes);
    if (bytes[1] != max31865_config(sampler))
        return (struct reading){.fault = FAULT_NO_CHIP};
    return max31865_reading(channel_setup(sampler), bytes + 1);
}

bool sampler_tick(struct sampler *sampler, struct reading *reading)
{
    sampler->phase = (sampler->phase + 1) % READING_TICKS;
    bool is_due = sampler->phase == 0;
    switch (channel_setup(sampler)->sensor) {
    case SENSOR_NONE:
        return false;
    case SENSOR_MAX31855:
        if (is_due)
            *reading = read_max31855(sampler);
        break;
    case SENSOR_MAX31865:
        prepare_max31865(sampler);
        if (is_due)
            *reading = read_max31865(sampler);
        break;
    default:
        if (sampler->phase % CHANNELS == sampler->channel)
            sample_analog(sampler);
        if (is_due)
            *reading = read_analog(sampler);
    }
    return is_due;
}
