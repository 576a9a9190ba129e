package agentd

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/web"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/wallet"
)

// A Finding is the result of one of [Diagnose]'s checks.
type Finding struct {
	Check  string `json:"check"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
}

// notChecked begins the detail of a check that was skipped.
const notChecked = "not checked; "

// Skipped reports whether the check was not made. That is no failure, so OK is set.
func (f Finding) Skipped() bool { return f.OK && strings.HasPrefix(f.Detail, notChecked) }

// startWouldFail begins the detail of a failure that keeps the node from starting.
const startWouldFail = "the next start would fail: "

func (f Finding) stopsStart() bool { return strings.HasPrefix(f.Detail, startWouldFail) }

// Diagnose checks a home's settings, its files' modes, its certificate, its journal, that the
// secret at hand unlocks its wallet, and that its public URL reaches the node that runs in it.
// It changes nothing.
func Diagnose(ctx context.Context, dir string) []Finding {
	var findings []Finding
	note := func(check string) func(string, error) {
		return func(detail string, err error) {
			if err != nil {
				detail = err.Error()
			}
			findings = append(findings, Finding{check, err == nil, detail})
		}
	}
	config, err := LoadConfig(dir)
	if err == nil {
		err = cmp.Or(config.validate(), config.checkExposure())
	}
	if note("config")(config.path(home.Config)+" is valid", err); err != nil {
		return findings
	}
	note("file modes")(config.checkModes())
	note("certificate")(config.checkCertificate())
	note("wallet")(config.checkSecret(ctx))
	note("journal")(config.checkJournal(ctx))
	reach, err := config.checkReach(ctx)
	if errors.Is(err, client.ErrNotRunning) && slices.ContainsFunc(findings, Finding.stopsStart) {
		err = fmt.Errorf("%w in %s; mend what failed above before you start it", client.ErrNotRunning, dir)
	}
	note("public URL")(reach, err)
	if config.Gateway.Upstream != "" {
		note("gateway")(config.checkGateway(ctx))
	}
	return findings
}

func (c *Config) checkModes() (string, error) {
	if runtime.GOOS == "windows" {
		return notChecked + "Windows has access lists in place of modes", nil
	}
	var open []string
	for _, name := range []string{home.Config, home.Wallet, home.State, home.Journal, home.KeyFile, home.Token, c.TLS.Key} {
		if info, err := os.Stat(c.path(name)); name != "" && err == nil && info.Mode().Perm()&0o077 != 0 {
			open = append(open, c.path(name))
		}
	}
	if open != nil {
		return "", fmt.Errorf("other users can reach the node's secrets; run `chmod 600 %s`", strings.Join(open, " "))
	}
	return "only the owner can read the node's files", nil
}

func (c *Config) checkCertificate() (string, error) {
	if c.TLS.Cert == "" {
		return "none is needed on loopback, or behind a proxy that ends TLS", nil
	}
	pair, err := tls.LoadX509KeyPair(c.path(c.TLS.Cert), c.path(c.TLS.Key))
	if err != nil {
		return "", fmt.Errorf("%w; check tls.cert and tls.key", err)
	}
	until := pair.Leaf.NotAfter.Format(time.DateOnly)
	if time.Until(pair.Leaf.NotAfter) < 7*day || time.Now().Before(pair.Leaf.NotBefore) {
		return "", fmt.Errorf("it is valid only from %s to %s; renew it", pair.Leaf.NotBefore.Format(time.DateOnly), until)
	}
	if public, err := url.Parse(c.address().URL); err == nil && public.Host != "" && !c.TLS.BehindProxy {
		return "it is for " + public.Hostname() + ", until " + until, pair.Leaf.VerifyHostname(public.Hostname())
	}
	return "it is valid until " + until, nil
}

// runningStatus asks the node that runs in the home.
func (c *Config) runningStatus(ctx context.Context) (api.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	node, err := client.ForHome(c.Home)
	if err != nil {
		return api.Status{}, err
	}
	defer node.Close()
	return node.Status(ctx)
}

func (c *Config) checkReach(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	status, err := c.runningStatus(ctx)
	if err != nil || status.URL == "" {
		return "the node runs, and has no listener", err
	}
	roots, err := c.roots()
	if err != nil {
		return "", err
	}
	proxy, err := c.Network.Outbound()
	if err != nil {
		return "", err
	}
	outside := &http.Client{Transport: &http.Transport{
		Proxy: proxy.For, TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13}, DisableKeepAlives: true,
	}}
	address, err := documentURL(status)
	if err != nil {
		return "", err
	}
	body, err := web.Get(ctx, outside, address, c.Limits.DocumentBytes)
	switch _, unverified := errors.AsType[*tls.CertificateVerificationError](err); {
	case unverified:
		return "", fmt.Errorf("%s has a certificate that this node does not trust (%w); "+
			"mend the certificate or, if a private authority issued it, add that to tls.ca", address, err)
	case err != nil && status.Held:
		return "", fmt.Errorf("the node is on hold, and answers no peer (%w); run `agentd resume`, then check again", err)
	case err != nil:
		return "", fmt.Errorf("%s does not reach this node (%w); check url, DNS, and any proxy or firewall", address, err)
	}
	if document, err := did.ParseDocument(body); err != nil || document.ID != status.DID {
		return "", fmt.Errorf("%s answers, but not as this node; check url and any proxy", address)
	}
	return status.URL + " reaches this node", checkEndpoint(ctx, outside, status.URL+didcommPath)
}

// documentURL returns where peers fetch the node's DID document.
func documentURL(status api.Status) (string, error) {
	base, err := url.Parse(status.URL)
	if err != nil {
		return "", err
	}
	if base.Path == "" {
		return status.URL + "/.well-known/did.json", nil
	}
	return status.URL + "/did.json", nil
}

// checkEndpoint finds a proxy that passes the DID document and not messages. It sends
// no message, so the node's own answer is a refusal of the method.
func checkEndpoint(ctx context.Context, outside *http.Client, endpoint string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, endpoint, nil)
	if err != nil {
		return err
	}
	response, err := outside.Do(request)
	if err != nil {
		return fmt.Errorf("%w; check any proxy or firewall", err)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound || response.StatusCode >= http.StatusInternalServerError {
		return fmt.Errorf("%s, where peers send messages, answers %s; have the proxy pass it on", endpoint, response.Status)
	}
	return nil
}

// checkSecret unlocks the wallet as the next start would.
func (c *Config) checkSecret(ctx context.Context) (string, error) {
	if _, err := os.Stat(c.path(home.KeyFile)); c.Passphrase == "" && errors.Is(err, fs.ErrNotExist) {
		return notChecked + "to check the passphrase, set AGENTD_PASSPHRASE_FILE as the node's service does", nil
	}
	secret, err := c.secret()
	if err != nil {
		return "", err
	}
	scratch, err := os.MkdirTemp("", "agentd-doctor-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	store, err := c.walletToRead(ctx, scratch)
	if err != nil {
		return "", err
	}
	defer store.Close()
	if _, err := wallet.Open(ctx, store, secret); err != nil {
		return "", fmt.Errorf(startWouldFail+"%w", advise(err))
	}
	if c.Passphrase == "" {
		return "the key file unlocks it", nil
	}
	return "the passphrase unlocks it", nil
}

// walletToRead opens the wallet's store. A running node locks its file, so that is read from a copy in scratch.
func (c *Config) walletToRead(ctx context.Context, scratch string) (storage.Store, error) {
	if c.Store != "" {
		opened, err := openDatabase(ctx, *c, false)
		return opened.wallet, err
	}
	sealed, err := os.ReadFile(c.path(home.Wallet))
	if err != nil {
		return nil, err
	}
	path := filepath.Join(scratch, home.Wallet)
	if err := os.WriteFile(path, sealed, 0o600); err != nil { //nolint:gosec // The folder is this function's own.
		return nil, err
	}
	return bolt.Open(path)
}
