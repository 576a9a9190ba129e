package admin

import (
	"regexp"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/internal/written"
)

// readBody decodes a request. huma reads each twice, first into an any to validate it.
func readBody(data []byte, v any, maxDepth int) error {
	if err := strictjson.UnmarshalDepth(data, v, maxDepth, symbols.Allowed); err != nil {
		return err
	}
	if untyped, ok := v.(*any); ok {
		return written.CheckRequest(*untyped)
	}
	return nil
}

// asProblem gives huma's own errors, such as failed validation, the API's one shape.
func asProblem(_ huma.Context, _ string, v any) (any, error) {
	model, ok := v.(*huma.ErrorModel)
	if !ok {
		return v, nil
	}
	var causes []string
	for _, detail := range model.Errors[:min(len(model.Errors), 5)] {
		causes = append(causes, strings.TrimPrefix(detail.Location+": ", ": ")+detail.Message)
	}
	e := fault.New(model.Status, "invalid", "%s", strings.TrimSuffix(model.Detail+": "+strings.Join(causes, "; "), ": "))
	if len(model.Errors) > 0 {
		e.Member, e.Advice = locate(model.Errors[0])
	}
	return e, nil
}

var (
	// undecodable matches the errors of [readBody], which begin with the member.
	undecodable = regexp.MustCompile(`^([\w.@]+): (.*)`)
	missing     = regexp.MustCompile(`^expected required property (\S+) to be present`)
)

// locate returns the member that a detail is about, and what is wrong with it.
func locate(detail *huma.ErrorDetail) (member, advice string) {
	_, member, _ = strings.Cut(detail.Location, ".") // Before it is "body", "query" or "path".
	if found := missing.FindStringSubmatch(detail.Message); found != nil {
		return strings.TrimPrefix(member+"."+found[1], "."), "is required"
	}
	if member != "" {
		return member, reword(detail.Message)
	}
	if found := undecodable.FindStringSubmatch(detail.Message); found != nil {
		return found[1], reword(found[2])
	}
	return "", ""
}

var wordings = []struct {
	huma  *regexp.Regexp
	plain string
}{
	{regexp.MustCompile(`^expected length >= (\d+)$`), "must have at least $1 characters"},
	{regexp.MustCompile(`^expected length <= (\d+)$`), "must have at most $1 characters"},
	{regexp.MustCompile(`^expected array length >= (\d+)$`), "must list at least $1"},
	{regexp.MustCompile(`^expected array length <= (\d+)$`), "must list at most $1"},
	{regexp.MustCompile(`^expected number >= (.+)$`), "must be at least $1"},
	{regexp.MustCompile(`^expected number <= (.+)$`), "must be at most $1"},
	{regexp.MustCompile(`^expected value to be one of "(.*)"$`), "must be one of $1"},
	{regexp.MustCompile(`^(?:expected string to be|must be) (.*)$`), "must be $1"},
	{regexp.MustCompile(`^must (.*)$`), "must $1"},
	{regexp.MustCompile(`^(unexpected property|unknown query parameter)$`), "is not known"},
}

func reword(message string) string {
	for _, w := range wordings {
		if w.huma.MatchString(message) {
			return w.huma.ReplaceAllString(message, w.plain)
		}
	}
	return "is not valid: " + message
}
