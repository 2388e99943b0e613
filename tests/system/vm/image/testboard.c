// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Controllers with nothing behind them, so that the kernel's own PWM, GPIO and spidev
 * interfaces exist in the guest. It builds on Linux 6.1 and later.
 */
#include <linux/gpio/driver.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/pwm.h>
#include <linux/spi/spi.h>
#include <linux/version.h>

static int apply_pwm(struct pwm_chip *chip, struct pwm_device *pwm, const struct pwm_state *state)
{
	trace_printk("pwm%u period=%llu duty=%llu enabled=%d\n", pwm->hwpwm, state->period,
		     state->duty_cycle, state->enabled);
	return 0;
}

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 9, 0)
static int add_pwm(struct device *dev)
{
	static const struct pwm_ops ops = { .apply = apply_pwm, .owner = THIS_MODULE };
	static struct pwm_chip pwm = { .ops = &ops, .npwm = 4 };

	pwm.dev = dev;
	return devm_pwmchip_add(dev, &pwm);
}
#else
static int add_pwm(struct device *dev)
{
	static const struct pwm_ops ops = { .apply = apply_pwm };
	struct pwm_chip *pwm = devm_pwmchip_alloc(dev, 4, 0);

	if (IS_ERR(pwm))
		return PTR_ERR(pwm);
	pwm->ops = &ops;
	return devm_pwmchip_add(dev, pwm);
}
#endif

static unsigned long levels;

static int get_line(struct gpio_chip *chip, unsigned int line)
{
	return test_bit(line, &levels);
}

static int drive_line(struct gpio_chip *chip, unsigned int line, int value)
{
	assign_bit(line, &levels, value);
	return 0;
}

/* From Linux 6.17, setting a line can fail. */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 17, 0)
static void set_line(struct gpio_chip *chip, unsigned int line, int value)
{
	drive_line(chip, line, value);
}
#else
#define set_line drive_line
#endif

static struct gpio_chip gpio = {
	.label = "testboard", .owner = THIS_MODULE, .base = -1, .ngpio = 8,
	.get = get_line, .set = set_line, .direction_output = drive_line,
};

static int transfer(struct spi_controller *controller, struct spi_device *spi, struct spi_transfer *t)
{
	unsigned int at;

	for (at = 0; t->tx_buf && at < t->len; at += 64)
		trace_printk("mosi mode=%#x hz=%u at=%u %*phN\n", spi->mode, t->speed_hz, at,
			     (int)min(64u, t->len - at), (const u8 *)t->tx_buf + at);
	return 0;
}

static int add_spi(struct device *dev)
{
	/* spidev binds only to the parts it lists; this is one of them. */
	struct spi_board_info info = { .modalias = "dh2228fv", .max_speed_hz = 10000000 };
	struct spi_controller *controller = __devm_spi_alloc_controller(dev, 0, false);
	int err;

	if (!controller)
		return -ENOMEM;
	controller->bus_num = 0;
	controller->num_chipselect = 1;
	controller->mode_bits = SPI_CPOL | SPI_CPHA;
#ifdef SPI_MOSI_IDLE_LOW
	controller->mode_bits |= SPI_MOSI_IDLE_LOW;
#endif
	controller->transfer_one = transfer;
	err = devm_spi_register_controller(dev, controller);
	if (err)
		return err;
	return spi_new_device(controller, &info) ? 0 : -ENODEV;
}

static int probe(struct platform_device *pdev)
{
	struct device *dev = &pdev->dev;

	gpio.parent = dev;
	return add_pwm(dev) ?: devm_gpiochip_add_data(dev, &gpio, NULL) ?: add_spi(dev);
}

static struct platform_driver driver = { .probe = probe, .driver.name = "testboard" };
static struct platform_device *device;

static int __init testboard_init(void)
{
	int err = platform_driver_register(&driver);

	if (err)
		return err;
	device = platform_device_register_simple("testboard", PLATFORM_DEVID_NONE, NULL, 0);
	if (IS_ERR(device))
		platform_driver_unregister(&driver);
	return PTR_ERR_OR_ZERO(device);
}

static void __exit testboard_exit(void)
{
	platform_device_unregister(device);
	platform_driver_unregister(&driver);
}

module_init(testboard_init);
module_exit(testboard_exit);
MODULE_LICENSE("Dual MIT/GPL");
