package integration

import (
	"bufio"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/oauth2/clientcredentials"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestTheGoSDKAsCallerAndUpstream(t *testing.T) {
	Full(t)
	t.Parallel()
	if out, err := child.Command(t.Context(), "go", "-C", "a2ago", "mod", "download").CombinedOutput(); err != nil {
		Missing(t, "a2a-go cannot be downloaded: "+string(out))
	}
	program := filepath.Join(t.TempDir(), "a2ago")
	if out, err := child.Command(t.Context(), "go", "-C", "a2ago", "build", "-o", program, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	sdk := child.Command(t.Context(), program)
	input, output := Must(sdk.StdinPipe()), bufio.NewReader(Must(sdk.StdoutPipe()))
	sdk.Stderr = t.Output()
	OK(t, sdk.Start())
	t.Cleanup(func() { _ = sdk.Wait() })

	n := home(t, "node")
	OK(t, n.Init(t.Context()))
	n.configure(fmt.Sprintf("[gateway]\nupstream = %q", strings.TrimSpace(Must(output.ReadString('\n')))))
	n.start()
	Contains(t, n.run("doctor"), "every call to the upstream needs credentials")
	agent := Must(harness.JSON[api.Agent](t.Context(), n.Node, "agent", "add", "caller", "--scopes", "taco:task:estimate,taco:project:P1,tx:send"))
	credentials := clientcredentials.Config{ClientID: agent.ClientID, ClientSecret: agent.ClientSecret, TokenURL: n.URL + "/oauth2/token"}
	fmt.Fprintln(input, n.URL, Must(credentials.Token(t.Context())).AccessToken)
	Contains(t, string(Must(io.ReadAll(output))), "card: "+n.URL+"/a2a", "sent: completed", "streamed: completed",
		"403 Forbidden", "get, not found: true", "resubscribe, not found: true")
}
