"""Make the TLS key and certificate with which the parts of one run's cluster know each other."""

import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Security

_TLS_ROLES = ("client", "scheduler", "worker")


def temporary_security() -> "Security":
    """Return TLS settings with a key and a self-signed certificate for one run, which are held only in memory.

    The key is on an elliptic curve. Dask's own temporary keys are RSA, which is slow to make. The certificate is valid
    from a day ago, as a node's clock may be behind.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from distributed import Security

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gcomp")])
    now = datetime.datetime.now(datetime.UTC)
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
    unsigned = unsigned.not_valid_before(now - datetime.timedelta(days=1))
    unsigned = unsigned.not_valid_after(now + datetime.timedelta(days=365))
    pem = serialization.Encoding.PEM
    certificate = unsigned.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
    parts = {"key": private, "cert": certificate}
    pairs = {f"tls_{role}_{part}": text for role in _TLS_ROLES for part, text in parts.items()}
    return Security(require_encryption=True, tls_ca_file=certificate, **pairs)
