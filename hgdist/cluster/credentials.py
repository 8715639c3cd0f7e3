"""This module makes TLS credentials that serve one job and are never stored."""

import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed.security import Security

# Dask's own temporary certificate is valid from the present second, which a node with a slow clock has not reached.
VALID_EACH_WAY = datetime.timedelta(days=3650)


def job_security() -> Security:
    """Return new credentials, with one self-signed certificate for every role. Its key admits to the job."""
    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "hgdist job")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - VALID_EACH_WAY,
        not_valid_after=now + VALID_EACH_WAY,
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    texts = {
        "cert": certificate.public_bytes(pem).decode(),
        "key": key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode(),
    }
    roles = {f"tls_{role}_{part}": text for role in ("client", "scheduler", "worker") for part, text in texts.items()}
    return Security(require_encryption=True, tls_ca_file=texts["cert"], **roles)
