import pytest

from drivers.errors import InputError
from edge.config.load import parse_config
from tests.support.output_sites import MACHINE, table


def test_both_are_off_unless_configured():
    config = parse_config(MACHINE)
    assert not config.outputs


@pytest.mark.parametrize(
    ("keys", "port", "encrypted"),
    [
        ({}, 1883, False),
        ({"tls": True}, 8883, True),
        ({"ca_file": "ca.pem"}, 8883, True),
        ({"port": 8883}, 8883, True),
        ({"port": 8883, "tls": False}, 8883, False),
    ],
)
def test_port_and_encryption_follow_each_other(keys, port, encrypted):
    mqtt = parse_config(MACHINE + table("[mqtt]", host="broker", **keys)).outputs["mqtt"]
    assert (mqtt.tcp_port, mqtt.encrypted) == (port, encrypted)


def test_the_password_is_not_in_the_configs_repr():
    config = parse_config(MACHINE + table("[mqtt]", host="b", username="u", password="s3cret"))
    assert config.outputs["mqtt"].password.get_secret_value() == "s3cret"
    assert "s3cret" not in repr(config) + str(config.outputs["mqtt"].model_dump())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[modbus]\nhost = "plc"', "an address of this computer"),
        ("[modbus]\nport = 70000", "usually 502"),
        ("[mqtt]", "host is missing"),
        ('[mqtt]\nhost = "mqtt://u:s3cret@broker"', "no scheme or port"),
        ('[mqtt]\nhost = "b"\ntopic_prefix = "farm/#"', "plain words"),
        ('[mqtt]\nhost = "b"\npassword = "s3cret"', "username is missing"),
        ('[mqtt]\nhost = "b"\npassword = ["s3cret"]', "in quotes"),
        ('[mqtt]\nhost = "b"\npassword = s3cret', "quotes"),
        ('[mqtt]\nhost = "b"\npasword = "s3cret"', '"password"'),
        ('[mqtt]\nhost = "b"\npassword = "s3cret"\npassword_file = "p"', "remove one"),
        ('[mqtt]\nhost = "b"\nkey_file = "k"', "add cert_file"),
        ('[mqtt]\nhost = "b"\ntls = false\nca_file = "c"', "unused"),
    ],
)
def test_mistakes_are_named_without_the_secret(text, said):
    with pytest.raises(InputError, match=said) as caught:
        parse_config(MACHINE + text)
    assert "s3cret" not in str(caught.value)
