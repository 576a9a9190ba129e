package main

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestStatusAndDoctorSayWhoCanCallTheGateway(t *testing.T) {
	const (
		card        = `{"name": "Estimator", "url": "https://agent.example/rpc", "skills": []}`
		open        = "open to anyone, since the upstream's card asks for no credentials; set gateway.require_auth to close it"
		unavailable = "the upstream's card cannot be read"
		calm        = "Attention nothing needs it"
	)
	for name, c := range map[string]struct {
		card           string
		requireAuth    bool
		status, doctor string
	}{
		"open":        {card, false, "Gateway " + open, "ok gateway " + open},
		"guarded":     {card, true, calm, "ok gateway every call to the upstream needs credentials"},
		"unavailable": {"no card", false, "Gateway " + unavailable, "FAIL gateway " + unavailable},
	} {
		t.Run(name, func(t *testing.T) {
			upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				_, _ = io.WriteString(w, c.card)
			}))
			t.Cleanup(upstream.Close)
			t.Setenv("AGENTD_GATEWAY_UPSTREAM", upstream.URL) // The doctor reads the settings for itself.
			node := agentdtest.NewNetwork(t).Node("A", agentdtest.WithConfig(func(config *agentd.Config) {
				config.Gateway.Upstream, config.Gateway.RequireAuth = upstream.URL, c.requireAuth
			}))
			run := func(command string) (string, error) {
				var said bytes.Buffer
				app := newApp()
				app.Writer = &said
				err := app.RunContext(t.Context(), []string{"agentd", command, "--home", node.Config.Home})
				return strings.Join(strings.Fields(said.String()), " "), err
			}

			status := testenv.Must(run("status"))
			testenv.Contains(t, status, c.status)
			testenv.Equal(t, strings.Contains(status, calm), c.status == calm)
			findings, err := run("doctor")
			testenv.Contains(t, findings, c.doctor)
			if failed := err != nil; failed != strings.HasPrefix(c.doctor, "FAIL") {
				t.Errorf("doctor ended with %v, after: %s", err, findings)
			}
		})
	}
}
