package integration

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// An npmProject is a temporary folder that has the packages of integration/npm.
type npmProject struct {
	t         *testing.T
	dir, node string
}

func newNPMProject(t *testing.T) npmProject {
	p := npmProject{t, t.TempDir(), Program(t, "node")}
	packages := Must(filepath.Abs(filepath.Join("npm", "node_modules")))
	if _, err := os.Stat(filepath.Join(packages, "openapi-typescript")); err != nil {
		Missing(t, "the npm packages are absent; run `npm ci --ignore-scripts` in integration/npm")
	}
	OK(t, os.Symlink(packages, filepath.Join(p.dir, "node_modules")))
	p.write("package.json", `{"type": "module"}`)
	return p
}

func (p npmProject) write(name, content string) {
	OK(p.t, os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600))
}

// run runs a script that must succeed, and returns all that it printed.
func (p npmProject) run(commandLine string, env ...string) string {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), 3*time.Minute)
	defer cancel()
	cmd := child.Command(ctx, p.node, strings.Fields(commandLine)...)
	cmd.Dir = p.dir
	cmd.Env = append(cmd.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		p.t.Fatalf("%s: %v\n%.6000s", commandLine, err, output)
	}
	return string(output)
}

func TestAClientGeneratedFromTheOpenAPIDocumentPays(t *testing.T) {
	Full(t)
	t.Parallel()
	p := newNPMProject(t)
	nodes := map[string]map[string]string{}
	for _, name := range []string{"acme", "bank"} {
		n := start(t, name)
		key := n.must("apikey", "create", "typescript", "--scopes", "admin", "--field", "key")
		nodes[name] = map[string]string{"url": n.AdminURL, "key": key}
	}

	const forms = "openapi.json openapi.yaml openapi-3.0.json openapi-3.0.yaml"
	for name := range strings.FieldsSeq(forms) {
		acme := nodes["acme"]
		p.write(name, world.Fetch(t, "GET", acme["url"]+"/"+name, "", "Authorization", "Bearer "+acme["key"]).Body)
	}
	// The strict set is the recommended one, with each of its warnings made an error.
	linted := p.run("node_modules/@redocly/cli/bin/cli.js lint --extends recommended-strict --format stylish "+forms,
		"REDOCLY_TELEMETRY=off", "REDOCLY_SUPPRESS_UPDATE_NOTICE=true")
	Equal(t, strings.Count(linted, "validated in"), 4)

	p.run("node_modules/openapi-typescript/bin/cli.js openapi.json --output api.d.ts")
	p.write("pay.ts", string(ReadFile(t, filepath.Join("npm", "client", "pay.ts"))))
	p.write("tsconfig.json", `{"compilerOptions": {"strict": true, "target": "es2022", "module": "nodenext", "types": []}}`)
	p.run("node_modules/typescript/bin/tsc")
	Contains(t, p.run("pay.js", "NODES="+string(Must(json.Marshal(nodes)))),
		`"connection":"authorized"`, `"paid":"authorized"`, `"once":true`, `"overLimit":"rejected over_daily_limit"`,
		`"overBudget":"over_budget"`, `"settled":"settled"`, `"forbidden":"forbidden"`)
}
