// SPDX-License-Identifier: GPL-2.0 OR MIT
/* An ordinary kernel backlight: like most drivers, it says nothing when bl_power changes. */
#include <linux/backlight.h>
#include <linux/module.h>
#include <linux/platform_device.h>

/* Without update_status, every write to the brightness file fails with ENXIO. */
static int update_status(struct backlight_device *backlight)
{
	return 0;
}

static int probe(struct platform_device *pdev)
{
	static const struct backlight_ops ops = { .update_status = update_status };
	struct backlight_properties props = { .type = BACKLIGHT_RAW, .max_brightness = 255, .brightness = 128 };
	struct device *dev = &pdev->dev;

	return PTR_ERR_OR_ZERO(devm_backlight_device_register(dev, "ordinary", dev, NULL, &ops, &props));
}

static struct platform_driver driver = { .driver.name = "testbacklight" };
static struct platform_device *device;

static int __init testbacklight_init(void)
{
	device = platform_create_bundle(&driver, probe, NULL, 0, NULL, 0);
	return PTR_ERR_OR_ZERO(device);
}

static void __exit testbacklight_exit(void)
{
	platform_device_unregister(device);
	platform_driver_unregister(&driver);
}

module_init(testbacklight_init);
module_exit(testbacklight_exit);
MODULE_LICENSE("Dual MIT/GPL");
