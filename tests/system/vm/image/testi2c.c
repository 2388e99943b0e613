// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Two I2C controllers as a Qualcomm SoC has them, whose adapters share one name. The first has
 * a two-channel mux at 0x70. On each bus and channel, 0x28 is plain memory.
 */
#include <linux/i2c-mux.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/version.h>

struct controller {
	struct platform_device *device;
	struct i2c_adapter adapter;
	unsigned int channel; /* 0 while the mux is closed */
	u8 memory[3][256];
};

static struct controller controllers[2];
static struct i2c_client *client;
static struct i2c_mux_core *mux;

static int transfer(struct i2c_adapter *adapter, u16 address, unsigned short flags, char direction,
		    u8 command, int size, union i2c_smbus_data *data)
{
	struct controller *controller = container_of(adapter, struct controller, adapter);
	u8 *byte = &controller->memory[controller->channel][command];

	if (address != 0x28 || size != I2C_SMBUS_BYTE_DATA)
		return -ENXIO;
	if (direction == I2C_SMBUS_READ)
		data->byte = *byte;
	else
		*byte = data->byte;
	return 0;
}

static u32 abilities(struct i2c_adapter *adapter)
{
	return I2C_FUNC_SMBUS_BYTE_DATA;
}

static int open_channel(struct i2c_mux_core *core, u32 channel)
{
	controllers[0].channel = channel + 1;
	return 0;
}

static int close_channel(struct i2c_mux_core *core, u32 channel)
{
	controllers[0].channel = 0;
	return 0;
}

static int __init testi2c_init(void)
{
	static const struct i2c_algorithm algorithm = { .smbus_xfer = transfer, .functionality = abilities };
	static const char *const names[] = { "a84000.i2c", "a88000.i2c" };
	int i;

	for (i = 0; i < 2; i++) {
		struct controller *controller = &controllers[i];

		controller->device = platform_device_register_simple(names[i], PLATFORM_DEVID_NONE, NULL, 0);
		controller->adapter.algo = &algorithm;
		controller->adapter.dev.parent = &controller->device->dev;
		strscpy(controller->adapter.name, "Geni-I2C", sizeof(controller->adapter.name));
		WARN_ON(i2c_add_adapter(&controller->adapter));
	}
	client = i2c_new_dummy_device(&controllers[0].adapter, 0x70);
	mux = i2c_mux_alloc(&controllers[0].adapter, &client->dev, 2, 0, 0, open_channel, close_channel);
	for (i = 0; i < 2; i++)
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 10, 0)
		WARN_ON(i2c_mux_add_adapter(mux, 0, i, 0));
#else
		WARN_ON(i2c_mux_add_adapter(mux, 0, i));
#endif
	return 0;
}

static void __exit testi2c_exit(void)
{
	int i;

	i2c_mux_del_adapters(mux);
	i2c_unregister_device(client);
	for (i = 0; i < 2; i++) {
		i2c_del_adapter(&controllers[i].adapter);
		platform_device_unregister(controllers[i].device);
	}
}

module_init(testi2c_init);
module_exit(testi2c_exit);
MODULE_LICENSE("Dual MIT/GPL");
