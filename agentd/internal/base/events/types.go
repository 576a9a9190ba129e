package events

import (
	"path"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/spelling"
)

// Matches reports whether a pattern selects an event type. A pattern is the
// beginning of a type, or a whole type in which * stands for any text.
func Matches(pattern, eventType string) bool {
	if !strings.Contains(pattern, "*") {
		return strings.HasPrefix(eventType, pattern)
	}
	matched, _ := path.Match(pattern, eventType) // A malformed pattern matches nothing.
	return matched
}

// CheckPatterns refuses a pattern that no event can match, as the fault of a request's member.
func CheckPatterns(member string, patterns ...string) error {
	for _, pattern := range patterns {
		if pattern == "" {
			continue
		}
		types := api.EventTypes()
		if !slices.ContainsFunc(types, func(t string) bool { return Matches(pattern, t) }) {
			return fault.InvalidMember(member, "has %.80q, which matches no type of event%s; `agentd events --list-types` lists them",
				pattern, spelling.Hint(pattern, withFamilies(types)))
		}
	}
	return nil
}

// withFamilies adds a pattern such as "transaction.*" for each family of types.
func withFamilies(types []string) []string {
	var families []string
	for _, t := range types {
		family, _, _ := strings.Cut(t, ".")
		families = append(families, family+".*")
	}
	return slices.Concat(types, slices.Compact(families))
}
