package release

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A surface is a set of facts that a user of one build can rely on, each as a line of text.
type surface map[string]bool

// keeps fails the test for each fact of the released build that the present one lacks. The released build must have
// the examples, so that a reader that has gone blind does not pass.
func keeps(t *testing.T, read func(*testing.T, build) surface, examples ...string) {
	t.Helper()
	t.Parallel()
	was, is := read(t, released(t)), read(t, present(t))
	for _, example := range examples {
		if !was[example] {
			t.Errorf("%q was not found in the release", example)
		}
	}
	for _, fact := range slices.Sorted(maps.Keys(was)) {
		if !is[fact] {
			t.Errorf("gone since the release: %s", fact)
		}
	}
	t.Logf("%d facts in the release, %d at present", len(was), len(is))
}

func TestNoCommandOrFlagIsGone(t *testing.T) {
	keeps(t, commandLine, "agentd tx send", "agentd tx send --amount VALUE", "agentd tx send --wait", "agentd -v",
		"agentd h", "agentd status $AGENTD_HOME")
}

var (
	// A line of help is indented, and two spaces part its names from their description.
	helpLine = regexp.MustCompile(`^   (\S.*?)(?:  .*)?$`)
	helpFlag = regexp.MustCompile(`(?:^|, )(--?[\w-]+)( [^\s\[])?`)
	helpEnv  = regexp.MustCompile(`\$[A-Z][A-Z0-9_]+`)
)

// commandLine reads the commands, flags and aliases from the binary's help.
func commandLine(t *testing.T, b build) surface {
	found := surface{}
	b.home(t, "none").readHelp(found, nil)
	return found
}

func (n node) readHelp(found surface, path []string) {
	prefix := strings.Join(append([]string{"agentd"}, path...), " ") + " "
	var section string
	for line := range strings.SplitSeq(n.must(append(slices.Clone(path), "--help")...), "\n") {
		entry := helpLine.FindStringSubmatch(line)
		switch {
		case strings.HasSuffix(line, ":") && entry == nil:
			section = line
		case entry == nil:
		case section == "COMMANDS:":
			names := strings.Split(entry[1], ", ")
			for _, name := range names {
				found[prefix+name] = true
			}
			if names[0] != "help" {
				n.readHelp(found, append(slices.Clone(path), names[0]))
			}
		case strings.HasSuffix(section, "OPTIONS:"):
			for _, flag := range helpFlag.FindAllStringSubmatch(entry[1], -1) {
				name := flag[1]
				if flag[2] != "" {
					name += " VALUE"
				}
				found[prefix+name] = true
			}
			for _, variable := range helpEnv.FindAllString(line, -1) {
				found[prefix+variable] = true
			}
		}
	}
}
