/* The sensors with the parts that firmware/board.mk assumes, written from the chips' side. */
#include "rig.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define IS(field, word) (strcmp(rig->field, word) == 0)
#define SUPPLY 5000.0
#define COLD_JUNCTION 25.0

void rig_advance(struct rig *rig, double seconds, bool has_power)
{
    if (rig->lag > 0)
        rig->mass -= (AMBIENT + rig->gain * has_power - rig->mass) * expm1(-seconds / rig->lag);
    rig->probe -= (rig->mass - rig->probe) * (rig->sensor_lag > 0 ? expm1(-seconds / rig->sensor_lag) : -1);
    rig->peak = fmax(rig->peak, rig->mass);
}

static double sound_millivolts(const struct rig *rig)
{
    if (IS(sensor, "tmp36"))
        return IS(fault, "open") ? 0 : IS(fault, "short") ? SUPPLY : 500 + 10 * rig->probe;
    if (IS(sensor, "current"))
        return IS(fault, "open") ? 0 : IS(fault, "short") ? SUPPLY : 220 * (4 + 16 * rig->probe / 200);
    double ohms = 10000 * exp(3950 * (1 / (rig->probe + 273.15) - 1 / 298.15));
    return IS(fault, "open") ? SUPPLY : IS(fault, "short") ? 0 : SUPPLY * ohms / (ohms + 10000);
}

uint32_t rig_millivolts(const struct rig *rig, double now)
{
    double noise = (drand48() - 0.5) * 2 * SUPPLY / 1024;
    double hum = IS(fault, "hum") ? 100 * (sin(2 * M_PI * 50 * now) + sin(2 * M_PI * 60 * now)) : 0;
    /* simavr truncates mV × 1023 / reference. The chip rounds mV × 1024 / reference. */
    double count = fmin(fmax(round((sound_millivolts(rig) + noise + hum) * 1024 / SUPPLY), 0), 1023);
    return ceil(count * SUPPLY / 1023);
}

/* Rows of NIST's table for type K, with straight lines between. */
static double type_k_millivolts(double celsius)
{
    static const double rows[][2] = {{-200, -5.891}, {-100, -3.554}, {0, 0},         {25, 1.000},   {50, 2.023},
                                     {100, 4.096},   {200, 8.138},   {500, 20.644},  {1000, 41.276}, {1300, 52.410}};
    size_t row = 0;
    while (row + 2 < sizeof rows / sizeof *rows && celsius > rows[row + 1][0])
        row++;
    const double *low = rows[row], *high = rows[row + 1];
    return low[1] + (celsius - low[0]) * (high[1] - low[1]) / (high[0] - low[0]);
}

static uint8_t max31855_byte(const struct rig *rig, uint8_t position)
{
    double shown = COLD_JUNCTION + (type_k_millivolts(rig->probe) - type_k_millivolts(COLD_JUNCTION)) / 0.041276;
    uint32_t faults = IS(fault, "open") | IS(fault, "ground") << 1 | IS(fault, "supply") << 2;
    uint32_t word = (uint32_t)lround(shown * 4) << 18 | (faults > 0) << 16 | (int)(COLD_JUNCTION * 16) << 4 | faults;
    return position < 4 ? word >> (24 - 8 * position) : 0;
}

static void max31865_convert(struct rig *rig)
{
    double t = rig->probe;
    double ohms = 100 * (1 + 3.9083e-3 * t - 5.775e-7 * t * t - (t < 0 ? 4.183e-12 * (t - 100) * t * t * t : 0));
    bool has_bias = rig->registers[0] & 0x80;
    long code = IS(fault, "open") ? 0x7FFF : IS(fault, "short") || !has_bias ? 0 : lround(ohms / 430 * 32768);
    rig->registers[7] |= (code == 0x7FFF ? 0x80 : 0) | (IS(fault, "voltage") ? 0x04 : 0);
    rig->registers[1] = code >> 7;
    rig->registers[2] = code << 1 | (rig->registers[7] != 0);
    rig->registers[0] &= ~0x20;
    rig->converted_at = 0;
}

static void max31865_configure(struct rig *rig, uint8_t config, double now)
{
    if ((config & 0x2E) == 0x02)
        rig->registers[7] = 0;
    /* A broken lead shows only in a fault-detection cycle. */
    if ((config & 0xEE) == 0x84 && IS(fault, "lead"))
        rig->registers[7] |= 0x08;
    if (config & 0x20)
        rig->converted_at = now + 0.066;
    rig->registers[0] = config & ~0x0E;
}

static uint8_t max31865_byte(struct rig *rig, uint8_t position, uint8_t byte, double now)
{
    if (rig->converted_at && now >= rig->converted_at)
        max31865_convert(rig);
    if (position == 0) {
        rig->address = byte;
        return 0xFF;
    }
    uint8_t address = rig->address++;
    if (address == 0x80)
        max31865_configure(rig, byte, now);
    return address < 8 ? rig->registers[address] : 0xFF;
}

uint8_t rig_spi(struct rig *rig, uint8_t byte, int mode, double now)
{
    uint8_t position = rig->position++;
    if (IS(fault, "absent"))
        return 0xFF;
    if (IS(fault, "low"))
        return 0;
    if (IS(sensor, "max31855") && mode == 0)
        return max31855_byte(rig, position);
    if (IS(sensor, "max31865") && mode % 2 == 1)
        return max31865_byte(rig, position, byte, now);
    return 0xFF;
}
