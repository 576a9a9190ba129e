// Package certs serves a TLS certificate from files that may be replaced while
// the node runs.
package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
)

// A Pair is a certificate and its key.
type Pair struct {
	certPath, keyPath string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	version string
}

// Load reads a pair.
func Load(certPath, keyPath string, log *slog.Logger) (*Pair, error) {
	p := &Pair{certPath: certPath, keyPath: keyPath, log: log}
	if err := p.refresh(); err != nil {
		return nil, fmt.Errorf("cannot load the TLS certificate (%w); check tls.cert and tls.key in agentd.toml", err)
	}
	return p, nil
}

// Get is a [tls.Config.GetCertificate]. While the files are half replaced, or
// wrong, it keeps the last pair that worked.
func (p *Pair) Get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.refresh(); err != nil {
		p.log.Warn("cannot reload the TLS certificate; keeping the previous one", "error", err)
	}
	return p.current, nil
}

func (p *Pair) refresh() error {
	version := stamp(p.certPath) + " " + stamp(p.keyPath)
	if version == p.version {
		return nil
	}
	p.version = version
	pair, err := tls.LoadX509KeyPair(p.certPath, p.keyPath)
	if err == nil {
		p.current = &pair
	}
	return err
}

func stamp(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return "absent"
	}
	return fmt.Sprint(info.ModTime().UnixNano(), info.Size())
}
