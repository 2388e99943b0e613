// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * An SoC that a devicetree describes: I2C, GPIO and PWM controllers, and a display controller.
 * Each starts as its node says that a boot loader left it, and reports every change of an output
 * to the trace buffer, as "soc KEY VALUE...".
 */
#include <linux/module.h>

/* Only the ARM guests have a devicetree. */
#if defined(CONFIG_ARM) || defined(CONFIG_ARM64)
#include <drm/drm_panel.h>
#include <linux/gpio/driver.h>
#include <linux/i2c.h>
#include <linux/of.h>
#include <linux/platform_device.h>
#include <linux/pwm.h>

#define CHIP 0x17
#define MUX 0x70
#define CHANNELS 8
#define LINES 16

/* CHIP is two registers of plain memory, on the bus itself and on each channel of a PCA9548. */
struct bus {
	struct i2c_adapter adapter;
	u8 open_channels, pointer;
	u8 registers[1 + CHANNELS][2];
};

static void report_chip(struct bus *bus, int place)
{
	trace_printk("soc %s/%d %u %u\n", bus->adapter.dev.of_node->full_name, place,
		     bus->registers[place][0], bus->registers[place][1]);
}

static int transfer(struct i2c_adapter *adapter, struct i2c_msg *messages, int count)
{
	struct bus *bus = container_of(adapter, struct bus, adapter);
	struct i2c_msg *message;

	for (message = messages; message < messages + count; message++) {
		bool read = message->flags & I2C_M_RD;
		int place = ffs(bus->open_channels);

		if (message->addr == MUX && message->len == 1) {
			if (read)
				message->buf[0] = bus->open_channels;
			else
				bus->open_channels = message->buf[0];
		} else if (message->addr != CHIP || !message->len) {
			return -ENXIO;
		} else if (read) {
			message->buf[0] = bus->registers[place][bus->pointer];
		} else {
			bus->pointer = message->buf[0] & 1;
			if (message->len > 1) {
				bus->registers[place][bus->pointer] = message->buf[1];
				report_chip(bus, place);
			}
		}
	}
	return count;
}

static u32 abilities(struct i2c_adapter *adapter)
{
	return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL;
}

static int add_i2c(struct device *dev)
{
	static const struct i2c_algorithm algorithm = { .master_xfer = transfer, .functionality = abilities };
	struct bus *bus = devm_kzalloc(dev, sizeof(*bus), GFP_KERNEL);
	int place;

	if (!bus)
		return -ENOMEM;
	bus->adapter.algo = &algorithm;
	bus->adapter.dev.parent = dev;
	bus->adapter.dev.of_node = dev->of_node;
	strscpy(bus->adapter.name, "testsoc", sizeof(bus->adapter.name));
	of_property_read_variable_u8_array(dev->of_node, "wledd,left", (u8 *)bus->registers, 2,
					   sizeof(bus->registers));
	for (place = 0; place <= CHANNELS; place++)
		report_chip(bus, place);
	return devm_i2c_add_adapter(dev, &bus->adapter);
}

struct bank {
	struct gpio_chip chip;
	unsigned long levels;
};

static int get_line(struct gpio_chip *chip, unsigned int line)
{
	return test_bit(line, &container_of(chip, struct bank, chip)->levels);
}

static void set_line(struct gpio_chip *chip, unsigned int line, int value)
{
	assign_bit(line, &container_of(chip, struct bank, chip)->levels, value);
	trace_printk("soc %s/%u %d\n", chip->parent->of_node->full_name, line, !!value);
}

static int drive_line(struct gpio_chip *chip, unsigned int line, int value)
{
	set_line(chip, line, value);
	return 0;
}

/* Every line has a pull-up. */
static int release_line(struct gpio_chip *chip, unsigned int line)
{
	return drive_line(chip, line, 1);
}

static int direction(struct gpio_chip *chip, unsigned int line)
{
	return GPIO_LINE_DIRECTION_OUT;
}

static int add_gpio(struct device *dev)
{
	struct bank *bank = devm_kzalloc(dev, sizeof(*bank), GFP_KERNEL);
	u32 left = 0;
	int line;

	if (!bank)
		return -ENOMEM;
	/* The banks share a label, as they do on some real SoCs. */
	bank->chip = (struct gpio_chip){
		.label = "testsoc", .parent = dev, .owner = THIS_MODULE, .base = -1, .ngpio = LINES,
		.get = get_line, .set = set_line, .get_direction = direction,
		.direction_output = drive_line, .direction_input = release_line,
	};
	of_property_read_u32(dev->of_node, "wledd,left", &left);
	for (line = 0; line < LINES; line++)
		set_line(&bank->chip, line, left & BIT(line));
	return devm_gpiochip_add_data(dev, &bank->chip, NULL);
}

static int apply_pwm(struct pwm_chip *chip, struct pwm_device *pwm, const struct pwm_state *state)
{
	struct pwm_state *states = pwmchip_get_drvdata(chip);

	states[pwm->hwpwm] = *state;
	trace_printk("soc %s/%u %llu %llu %d %d\n", pwmchip_parent(chip)->of_node->full_name, pwm->hwpwm,
		     state->period, state->duty_cycle, state->polarity, state->enabled);
	return 0;
}

static int read_pwm(struct pwm_chip *chip, struct pwm_device *pwm, struct pwm_state *state)
{
	struct pwm_state *states = pwmchip_get_drvdata(chip);

	*state = states[pwm->hwpwm];
	return 0;
}

static int add_pwm(struct device *dev)
{
	static const struct pwm_ops ops = { .apply = apply_pwm, .get_state = read_pwm };
	struct pwm_chip *chip = devm_pwmchip_alloc(dev, CHANNELS, CHANNELS * sizeof(struct pwm_state));
	u32 left[CHANNELS][3] = {}; /* period, pulse, polarity */
	int i;

	if (IS_ERR(chip))
		return PTR_ERR(chip);
	chip->ops = &ops;
	of_property_read_variable_u32_array(dev->of_node, "wledd,left", (u32 *)left, 3, 3 * CHANNELS);
	for (i = 0; i < CHANNELS; i++)
		apply_pwm(chip, &chip->pwms[i], &(struct pwm_state){
			.period = left[i][0], .duty_cycle = left[i][1], .polarity = left[i][2],
			.enabled = left[i][0],
		});
	return devm_pwmchip_add(dev, chip);
}

/* Stands in for a modeset, on a panel that has a real driver. */
static ssize_t enabled_store(struct device *dev, struct device_attribute *attribute,
			     const char *text, size_t count)
{
	struct drm_panel *panel = dev_get_drvdata(dev);

	return (text[0] == '1' ? drm_panel_enable(panel) : drm_panel_disable(panel)) ?: count;
}
static DEVICE_ATTR_WO(enabled);

static int add_display(struct device *dev)
{
	static struct attribute *attributes[] = { &dev_attr_enabled.attr, NULL };
	static const struct attribute_group group = { .attrs = attributes };
	struct device_node *node = of_parse_phandle(dev->of_node, "panel", 0);
	struct drm_panel *panel = of_drm_find_panel(node);

	of_node_put(node);
	if (IS_ERR(panel))
		return PTR_ERR(panel);
	dev_set_drvdata(dev, panel);
	return devm_device_add_group(dev, &group);
}

static int probe(struct platform_device *pdev)
{
	int (*add)(struct device *dev) = of_device_get_match_data(&pdev->dev);

	return add(&pdev->dev);
}

static const struct of_device_id nodes[] = {
	{ .compatible = "wledd,test-i2c", .data = add_i2c },
	{ .compatible = "wledd,test-gpio", .data = add_gpio },
	{ .compatible = "wledd,test-pwm", .data = add_pwm },
	{ .compatible = "wledd,test-display", .data = add_display },
	{}
};
MODULE_DEVICE_TABLE(of, nodes);

static struct platform_driver soc_driver = {
	.probe = probe,
	.driver = { .name = "testsoc", .of_match_table = nodes },
};
module_platform_driver(soc_driver);
#endif

MODULE_LICENSE("Dual MIT/GPL");
