package agentd_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/peeragent/agentd/agentd"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestGatewaySettings(t *testing.T) {
	for settings, want := range map[string]string{
		`upstream = "http://agent:8000"`:                        "gateway.allow_http",
		"upstream = 'http://agent:8000'\nallow_http = true":     "is valid",
		"upstream = 'http://a:b@agent:8000'\nallow_http = true": "no password",
		`upstream_path = "//other/rpc"`:                         "is a path",
		`cors_origins = ["https://app.example/"]`:               "with no path",
		`body_bytes = -1`:                                       "gateway.body_bytes",
	} {
		dir := t.TempDir()
		OK(t, os.WriteFile(filepath.Join(dir, "agentd.toml"), []byte("name = 'Acme'\n[gateway]\n"+settings), 0o600))
		Contains(t, fmt.Sprint(agentd.Diagnose(t.Context(), dir)[0]), want)
	}

	dir := t.TempDir()
	OK(t, os.WriteFile(filepath.Join(dir, "agentd.toml"), []byte("name = 'Acme'"), 0o600))
	t.Setenv("AGENTD_GATEWAY_CORS_ORIGINS", "https://app.example, https://other.example/")
	Contains(t, fmt.Sprint(agentd.Diagnose(t.Context(), dir)[0]), "with no path")
}
