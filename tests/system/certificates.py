import subprocess


def self_signed(directory):
    """Returns the paths of a certificate for 127.0.0.1 that is its own authority, and of its key."""
    certificate, key = directory / "certificate.pem", directory / "key.pem"
    options = (
        "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(
        ["openssl", "req", *options.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    return certificate, key
