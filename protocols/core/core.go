// Package core holds the messages of DIDComm's small protocols: Trust Ping
// 2.0, Discover Features 2.0, Report Problem 2.0, Basic Message 2.0, Empty 1.0
// and Message Pickup 3.0.
package core

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/strictjson"
)

// The message types.
const (
	TypeEmpty        = "https://didcomm.org/empty/1.0/empty"
	TypePing         = "https://didcomm.org/trust-ping/2.0/ping"
	TypePingResponse = "https://didcomm.org/trust-ping/2.0/ping-response"
	TypeQueries      = "https://didcomm.org/discover-features/2.0/queries"
	TypeDisclose     = "https://didcomm.org/discover-features/2.0/disclose"
	TypeProblem      = "https://didcomm.org/report-problem/2.0/problem-report"
	TypeBasicMessage = "https://didcomm.org/basicmessage/2.0/message"
)

// Ping is the body of a trust ping.
type Ping struct {
	// ResponseRequested is true when absent.
	ResponseRequested *bool `json:"response_requested,omitzero"`
}

// BasicMessage is a line of text for a person.
type BasicMessage struct {
	Content string `json:"content"`
}

// Queries asks which features a party has.
type Queries struct {
	Queries []Query `json:"queries"`
}

// A Query matches features of one type by id. A final "*" matches any ending.
type Query struct {
	FeatureType string `json:"feature-type"`
	Match       string `json:"match"`
}

// Disclose answers [Queries].
type Disclose struct {
	Disclosures []Feature `json:"disclosures"`
}

// A Feature is a protocol, a goal code or a header.
type Feature struct {
	FeatureType string `json:"feature-type"`
	ID          string `json:"id"`
}

// Answer returns those of features that any query matches.
func (q Queries) Answer(features []Feature) Disclose {
	var answer Disclose
	for _, feature := range features {
		if slices.ContainsFunc(q.Queries, func(query Query) bool {
			start, open := strings.CutSuffix(query.Match, "*")
			return query.FeatureType == feature.FeatureType && (feature.ID == start || open && strings.HasPrefix(feature.ID, start))
		}) {
			answer.Disclosures = append(answer.Disclosures, feature)
		}
	}
	return answer
}

// Problem is the body of a problem report.
type Problem struct {
	Code string `json:"code"`
	// Comment is fixed for a code. "{1}" in it stands for the first of Args.
	Comment string           `json:"comment,omitempty"`
	Args    []jsontext.Value `json:"args,omitempty"`
	// APSCode is the code of APS section 23.8.3, where there is one.
	APSCode string `json:"aps_code,omitempty"`
	// RetryAfterMS, if set, says that the message may be sent again, and when.
	RetryAfterMS int64 `json:"retry_after_ms,omitzero"`
}

// IsError reports whether the problem is an error, not a warning.
func (p Problem) IsError() bool { return !strings.HasPrefix(p.Code, "w.") }

var placeholder = regexp.MustCompile(`\{\d{1,2}\}`)

// Text returns the comment with its arguments in place, and any others after it.
func (p Problem) Text() string {
	budget, used := 4096, map[int]bool{} // One long argument could otherwise be repeated without end.
	argument := func(n int) (text string) {
		if n < 1 || n > len(p.Args) || p.Args[n-1].Kind() == 'n' || budget <= 0 {
			return "?"
		}
		if used[n] = true; strictjson.Decode(p.Args[n-1], &text) != nil {
			text = string(p.Args[n-1])
		}
		budget -= len(text)
		return text
	}
	parts := []string{placeholder.ReplaceAllStringFunc(p.Comment, func(match string) string {
		n, _ := strconv.Atoi(match[1 : len(match)-1])
		return argument(n)
	})}
	for n := 1; n <= min(len(p.Args), 99); n++ {
		if !used[n] {
			parts = append(parts, argument(n))
		}
	}
	return strings.TrimPrefix(strings.Join(parts, ", "), ", ")
}
