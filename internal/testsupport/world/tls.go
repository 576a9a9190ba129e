package world

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// WriteCertificate writes a self-signed certificate for loopback, and its key.
func WriteCertificate(t *testing.T, dir string, serial int64) (cert, key string) {
	private := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(serial), NotAfter: time.Now().AddDate(1, 0, 0), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	cert, key = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	der := Must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))
	OK(t, os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	OK(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(private))}), 0o600))
	return cert, key
}

// WithTLS has nodes serve and trust one new certificate.
func WithTLS(t *testing.T) agentdtest.Option {
	cert, key := WriteCertificate(t, t.TempDir(), 1)
	return Config(func(c *agentd.Config) { c.TLS = agentd.TLSConfig{Cert: cert, Key: key, CA: cert} })
}
