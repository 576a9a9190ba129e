package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

var (
	pageLink    = regexp.MustCompile(`\]\(([^):]+)\)`)
	pageHeading = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor = regexp.MustCompile(`[^-_ \pL\pN]`)
)

func hasAnchor(page []byte, anchor string) bool {
	for _, heading := range pageHeading.FindAllSubmatch(page, -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(string(heading[1])), "")
		if strings.ReplaceAll(words, " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	readme := filepath.Join(Root(), "README.md")
	pages := Must(filepath.Glob(filepath.Join(Root(), "docs", "*.md")))
	for _, page := range pages {
		Contains(t, string(Must(os.ReadFile(readme))), "(docs/"+filepath.Base(page))
	}
	for _, page := range append(pages, readme) {
		for _, link := range pageLink.FindAllStringSubmatch(string(Must(os.ReadFile(page))), -1) {
			file, anchor, _ := strings.Cut(link[1], "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil || (anchor != "" && !hasAnchor(Must(os.ReadFile(target)), anchor)) {
				t.Errorf("%s links to %s", filepath.Base(page), link[1])
			}
		}
	}
}
