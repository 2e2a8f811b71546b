# `make` builds the image for the settings in board.mk; `make flash PORT=...` loads it.

BUILD = build
BOARD =
PORT = /dev/ttyACM0
BAUD = 115200
PROGRAMMER = arduino

# A misspelt LIMIT1 must not leave the default in force, so every variable that is set has to be known.
NOT_SETTINGS := $(.VARIABLES) NOT_SETTINGS
include board.mk
SETTINGS := $(sort $(shell sed -n 's/^\([A-Z0-9_]*\) =.*/\1/p' board.mk))
include $(BOARD)
GIVEN := $(filter-out $(NOT_SETTINGS) SETTINGS .SHELLSTATUS,$(.VARIABLES)) \
	$(foreach name,$(.VARIABLES),$(if $(filter command,$(origin $(name))),$(name)))
$(foreach name,$(filter-out $(SETTINGS) BUILD BOARD PORT BAUD PROGRAMMER PYTHON,$(GIVEN)),\
	$(error $(name) is not a setting: board.mk lists them))

COMMA := ,
choice = $(if $(and $(filter 1,$(words $($1))),$(filter $2,$($1))),,$(error $1 must be one of: $2))
matching = $(if $(shell echo '$(strip $($1))' | grep -Ex -e '$2'),,$(error $1 must be $3))
WORDS := BOARD_ID CONTACTOR ADC_REFERENCE SENSOR1 SENSOR2 OUTPUT1 OUTPUT2
NUMBERS := $(filter-out $(WORDS),$(SETTINGS))
$(foreach name,SENSOR1 SENSOR2,$(call choice,$(name),thermistor tmp36 current max31855 max31865 none))
$(foreach name,OUTPUT1 OUTPUT2,$(call choice,$(name),relay pwm none))
$(call choice,ADC_REFERENCE,vcc external)
$(call matching,CONTACTOR,1 2|1|2|none,"1 2" or 1 or 2 or none)
$(call matching,BOARD_ID,[A-Za-z0-9][A-Za-z0-9_-]{0$(COMMA)15},1 to 16 letters or digits or - or _)
# C would read a leading zero as octal.
$(foreach name,$(NUMBERS),$(call matching,$(name),0|-?[1-9][0-9]{0$(COMMA)6},a whole number))

DEFINES := $(foreach name,$(NUMBERS),'$(name) $(strip $($(name)))L') 'BOARD_ID "$(strip $(BOARD_ID))"' \
	$(foreach n,1 2,'SENSOR$n SENSOR_$(shell echo $(SENSOR$n) | tr a-z A-Z)' \
		'OUTPUT$n OUTPUT_$(shell echo $(OUTPUT$n) | tr a-z A-Z)' \
		'ON_CONTACTOR$n $(words $(filter $n,$(CONTACTOR)))') \
	'EXTERNAL_REFERENCE $(words $(filter external,$(ADC_REFERENCE)))'

FLAGS := -mmcu=atmega328p -DF_CPU=16000000UL -std=gnu11 -Os -Wall -Wextra -Werror \
	-ffunction-sections -fdata-sections -Icore -I$(BUILD)
OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard core/*.c avr/*.c))

.PHONY: all flash clean always
.DELETE_ON_ERROR:

all: $(BUILD)/heatloop.hex
	@echo "$<: board $(BOARD_ID)"
	@$(foreach n,1 2,$(if $(filter-out none,$(SENSOR$n)),\
		echo "  channel $n: sensor $(SENSOR$n); output $(OUTPUT$n); hard limit $(LIMIT$n) °C";))
	@avr-size $(BUILD)/heatloop.elf | awk 'NR == 2 { print "  flash", $$1 + $$2, "bytes; static RAM", $$2 + $$3, "bytes" }'

flash: all
	avrdude -p atmega328p -c $(PROGRAMMER) -P $(PORT) -b $(BAUD) -U flash:w:$(BUILD)/heatloop.hex:i

clean:
	rm -rf $(BUILD)

$(BUILD)/heatloop.hex: $(BUILD)/heatloop.elf
	@avr-objcopy -O ihex -j .text -j .data $< $@

$(BUILD)/heatloop.elf: $(OBJECTS)
	@avr-gcc $(FLAGS) -Wl,--gc-sections -o $@ $^ -lm

$(BUILD)/%.o: %.c $(wildcard core/*.h avr/*.h) Makefile
	@mkdir -p $(@D)
	@avr-gcc $(FLAGS) -c -o $@ $<

$(BUILD)/avr/setup.o: $(BUILD)/settings.h

# Rewritten only when a setting changes.
$(BUILD)/settings.h: always
	@mkdir -p $(@D)
	@printf '#define %s\n' $(DEFINES) > $@.new
	@if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi
