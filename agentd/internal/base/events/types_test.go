package events_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// sources returns the text of the Go files under a folder, without tests.
func sources(t *testing.T, dir string) string {
	t.Helper()
	var text strings.Builder
	OK(t, filepath.WalkDir(filepath.Join(Root(), dir), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			text.Write(Must(os.ReadFile(path)))
		}
		return err
	}))
	return text.String()
}

func found(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

func prefixed(prefix string, names ...string) (types []string) {
	for _, name := range names {
		types = append(types, prefix+name)
	}
	return types
}

// The list of types is exactly what the code can append.
func TestEventTypesAreComplete(t *testing.T) {
	code, records, protocol := sources(t, "agentd/internal"), sources(t, "agentd/api"), sources(t, "protocols/tap")
	states := func(except ...string) []string {
		all := found(`\sState = "(\w+)"`, protocol)
		return slices.DeleteFunc(all, func(s string) bool { return slices.Contains(except, s) })
	}
	outcomes := slices.DeleteFunc(found(`ReconciliationState = "(\w+)"`, records), func(s string) bool { return s == "reconciling" })
	// What each expression that is not a literal can come to.
	computed := map[string][]string{
		`string(t.Kind)+"."+string(t.State)`: slices.Concat(
			prefixed("connection.", states("pending", "settled", "reverted")...),
			prefixed("transaction.", states("requested", "pending_authorization")...)),
		`"refund."+string(refund.State)`:    prefixed("refund.", found(`RefundState = "(\w+)"`, protocol)...),
		`"reconciliation."+string(outcome)`: prefixed("reconciliation.", outcomes...),
		`"invocation."+c.State`:             prefixed("invocation.", found(`\tInvocation\w+ += "(\w+)"`, records)...),
		`"dispute."+to`:                     prefixed("dispute.", found(`\tDispute\w+ += "(\w+)"`, records)...),
		`EventRequested`:                    found(`EventRequested = "(.*)"`, code),
		`event`:                             found(`(?:\bevent(?:, \w+)* :?= .*|takeDead\(ctx, id, |changed\(tx, )"(\w+\.\w+)"`, code),
		`eventType`:                         found(`note\(ctx, db, "(.*?)"`, code),
	}
	var appended []string
	for _, expression := range found(`events\.Append\(\s*tx,\s*([^,]+),`, code+strings.Join(topLevel(t), "")) {
		types := slices.Concat(computed[expression], found(`^"([\w.]+)"$`, expression))
		for _, name := range found(`^string\([\w.]+\)\+"(\.\w+)"$`, expression) {
			types = []string{"connection" + name, "transaction" + name}
		}
		if len(types) == 0 {
			t.Errorf("say here which types %s can be", expression)
		}
		appended = append(appended, types...)
	}
	listed := api.EventTypes()
	for _, eventType := range slices.Concat(appended, listed) {
		if !slices.Contains(listed, eventType) {
			t.Errorf("add %s to agentd/api/event_types.go", eventType)
		} else if !slices.Contains(appended, eventType) {
			t.Errorf("nothing appends %s", eventType)
		}
	}
}

// topLevel returns the files of package agentd.
func topLevel(t *testing.T) (texts []string) {
	t.Helper()
	for _, path := range Must(filepath.Glob(filepath.Join(Root(), "agentd", "*.go"))) {
		if !strings.HasSuffix(path, "_test.go") {
			texts = append(texts, string(ReadFile(t, path)))
		}
	}
	return texts
}

func TestPatterns(t *testing.T) {
	for _, pattern := range []string{"", "*", "trans", "transaction.", "transaction.*", "*.flagged", "transaction.flagged"} {
		Equal(t, events.Matches(pattern, "transaction.flagged"), true)
		OK(t, events.CheckPatterns("type", pattern))
	}
	Equal(t, events.Matches("transaction.*", "connection.flagged"), false)
	for pattern, advice := range map[string]string{
		"transactions.*": "mean transaction.*", "transaction.canceled": "mean transaction.cancelled", "[*": "matches no type",
	} {
		Contains(t, events.CheckPatterns("type", "rate.", pattern).Error(), advice)
	}
}
