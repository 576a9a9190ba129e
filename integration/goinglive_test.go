package integration

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func goingLive(t *testing.T) string {
	Full(t)
	t.Parallel()
	return string(ReadFile(t, filepath.Join(Root(), "docs", "going-live.md")))
}

func TestTheCommandsOfGoingLive(t *testing.T) {
	// The folders move into the test's own, and the shell starts the node in place of systemd.
	script := strings.NewReplacer(
		"agentd status", "agentd run --home home &\nagentd status",
		"/var/lib/agentd", "home", "/etc/agentd", "$PWD/etc",
	).Replace(commandsIn(goingLive(t)))
	shell, output := bash(t, script+"AGENTD_API_KEY=$(cat metrics.key) agentd tx list --home home\nkill $(jobs -p)\nwait\n")
	if err := shell.Run(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	Contains(t, output.String(), "did:web:agent.example.com")
	Contains(t, string(ReadFile(t, filepath.Join(shell.Dir, "metrics.key"))), "agentd_")
}

func TestTheNginxExampleOfGoingLive(t *testing.T) {
	example := regexp.MustCompile("(?s)```nginx\n(.*?)```").FindStringSubmatch(goingLive(t))[1]
	nginx := Program(t, "nginx", "/usr/sbin/nginx")
	dir, front, back := t.TempDir(), freePort(), freePort()
	n := home(t, "acme")
	OK(t, n.Init(t.Context(), "--listen", back, "--did", "web", "--url", "https://"+front, "--behind-proxy"))
	n.start()

	cert, key := world.WriteCertificate(t, dir, 1)
	config := "daemon off; master_process off; pid nginx.pid; events {}\nhttp { access_log off;\n"
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += kind + "_temp_path " + kind + ";\n"
	}
	config += strings.NewReplacer(
		"listen 443", "listen "+front, "127.0.0.1:8470", back,
		"/etc/ssl/agent.example.com.crt", cert, "/etc/ssl/agent.example.com.key", key,
	).Replace(example) + "}\n"
	OK(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	proxy := child.Command(t.Context(), nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	proxy.Stderr = os.Stderr
	OK(t, proxy.Start())
	t.Cleanup(func() { _ = proxy.Wait() })

	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ReadFile(t, cert))
	// get returns the status and the body, or the error.
	get := func(version uint16, path string, header http.Header) (int, string) {
		settings := &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12, MaxVersion: version}
		request := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+front+path, nil))
		request.Header = header
		transport := &http.Transport{TLSClientConfig: settings, DisableKeepAlives: true}
		response, err := transport.RoundTrip(request)
		if err != nil {
			return 0, err.Error()
		}
		defer response.Body.Close()
		if response.StatusCode == http.StatusSwitchingProtocols {
			return response.StatusCode, ""
		}
		return response.StatusCode, string(Must(io.ReadAll(response.Body)))
	}
	Eventually(t, http.StatusOK, func() int {
		status, _ := get(tls.VersionTLS13, "/readyz", http.Header{})
		return status
	})
	_, document := get(tls.VersionTLS13, "/.well-known/did.json", http.Header{})
	Contains(t, document, n.DID)
	_, refusal := get(tls.VersionTLS12, "/readyz", http.Header{})
	Contains(t, refusal, "protocol version")
	status, _ := get(tls.VersionTLS13, "/didcomm", http.Header{
		"Connection": {"Upgrade"}, "Upgrade": {"websocket"},
		"Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="},
	})
	Equal(t, status, http.StatusSwitchingProtocols)
}
