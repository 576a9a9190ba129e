package aps

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/bmatcuk/doublestar/v4"
)

// A Capability is domain:action:resource (section 23.4.3). In a pattern's
// resource, "*" matches within one path segment and "**" any number of them.
type Capability string

// ParseCapability checks a capability or a pattern. It refuses whatever a
// service might read as leaving a folder, so no match can escape its glob.
func ParseCapability(text string) (Capability, error) {
	parts := strings.SplitN(text, ":", 3)
	if len(parts) != 3 || slices.Contains(parts, "") || len(text) > 256 || strings.ContainsAny(parts[0]+parts[1], "*/") ||
		strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > unicode.MaxASCII-1 }) {
		return "", fmt.Errorf("%.80q is not a capability: write domain:action:resource, such as api:invoke:translate", text)
	}
	resource := strings.ToLower(parts[2])
	segments := strings.Split(strings.TrimPrefix(resource, "/"), "/")
	escapes := slices.ContainsFunc([]string{`\`, "%2e", "%2f", "%5c", "%25", "%00"}, func(s string) bool { return strings.Contains(resource, s) })
	if escapes || slices.ContainsFunc(segments, func(s string) bool { return s == "" || s == "." || strings.HasPrefix(s, "..") }) {
		return "", fmt.Errorf(`%.80q is not a capability: its resource may not have ".", "..", an empty segment, or an escape for them`, text)
	}
	if n := strings.Count(resource, "**"); n > 1 || (n == 1 && !slices.Contains(segments, "**")) {
		return "", fmt.Errorf(`%.80q is not a capability: "**" stands once, as a whole segment`, text)
	}
	return Capability(text), nil
}

// UnmarshalText is [ParseCapability].
func (c *Capability) UnmarshalText(text []byte) (err error) {
	*c, err = ParseCapability(string(text))
	return err
}

// IsPattern reports whether c has a glob, and so cannot itself be invoked.
func (c Capability) IsPattern() bool { return strings.Contains(string(c), "*") }

// onlyStars leaves "*" as the one special character of a glob.
var onlyStars = strings.NewReplacer("?", `\?`, "[", `\[`, "]", `\]`, "{", `\{`, "}", `\}`)

// Covers reports whether everything that other names is also named by c.
func (c Capability) Covers(other Capability) bool {
	mine, theirs := strings.SplitN(string(c), ":", 3), strings.SplitN(string(other), ":", 3)
	if len(mine) != 3 || len(theirs) != 3 || mine[0] != theirs[0] || mine[1] != theirs[1] {
		return false
	}
	// A "*" of other's stays in the name, where only a "*" of c's can match it.
	matches := func(name string) bool { return doublestar.MatchUnvalidated(onlyStars.Replace(mine[2]), name) }
	segments := strings.Split(theirs[2], "/")
	deep := slices.Index(segments, "**")
	if deep < 0 {
		return matches(theirs[2])
	}
	// Its "**" is tried at every depth that c could tell apart.
	for depth := range strings.Count(mine[2], "/") + 3 {
		name := strings.Join(slices.Concat(segments[:deep], slices.Repeat([]string{"*"}, depth), segments[deep+1:]), "/")
		if name != "" && !matches(name) {
			return false
		}
	}
	return true
}

// Covered reports whether one of patterns covers c.
func (c Capability) Covered(patterns []Capability) bool {
	return slices.ContainsFunc(patterns, func(pattern Capability) bool { return pattern.Covers(c) })
}
