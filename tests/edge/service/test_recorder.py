import pytest
import tomli

from edge.service.recorder import redacted


@pytest.mark.parametrize(
    "text",
    [
        '[mqtt]\npassword = "hunter2"',
        "mqtt.password = 'hunter2' # hunter2",
        '[mqtt]\n"pass\\u0077ord" = """\nhunter2\nhunter2"""',
        'mqtt = { port = 1, tls = { Key_Password = ["hunter2"] } }',
        '[[relay]]\npassword = "hunter2"',
        '[mqtt]\nhost = "mqtts://wt07:hunter2@a@broker.example"',
    ],
)
def test_a_password_is_hidden_however_it_is_spelt(text):
    kept = repr(redacted(tomli.loads(f'name = "WT07"\n{text}')))
    assert "hunter2" not in kept and "(hidden)" in kept and "WT07" in kept
