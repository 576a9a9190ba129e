package operator_test

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/operator/console"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// A right is a row of [rights].
type right struct {
	// route is as /openapi.json has it, with a query if it needs one.
	route string
	// may names the keys that are let in, besides "admin". All others get 403.
	may string
	on  sides
	// event is what each of those must log under its own name.
	event string
	// id fills the route's {id}.
	id, body string
}

const (
	adminOnly = ""
	// noEvent is a call that succeeds and changes nothing.
	noEvent = ""
	// conflict is a call that the key may make, and this side may not.
	conflict = "409"
)

// keyNames are the keys that each node has. "send-this" may send on $connection,
// and "send-other" on another one.
var keyNames = []string{"read", "send", "send-this", "send-other", "decide", "connect", "invoke", "identity", "admin"}

func TestRights(t *testing.T) {
	s := newStage(world.New(t))
	checkEveryRouteHasARow(t, s.sides[sender])
	for _, row := range rights {
		for _, which := range []sides{sender, decider, arbiter} {
			if row.on&which != 0 {
				s.sides[which].try(row)
			}
		}
	}
	for _, side := range s.sides {
		side.checkLog()
	}
}

func checkEveryRouteHasARow(t *testing.T, s *side) {
	var description struct{ Paths map[string]map[string]any }
	OK(t, json.Unmarshal([]byte(s.call("read", request{"GET", "/openapi.json", ""}).Body), &description))
	routes := append(console.Routes(), "GET /metrics")
	for path, operations := range description.Paths {
		for method := range operations {
			routes = append(routes, strings.ToUpper(method)+" "+path)
		}
	}
	for _, route := range routes {
		if !slices.ContainsFunc(rights, func(row right) bool { return strings.Split(row.route, "?")[0] == route }) {
			t.Errorf("%s has no row in rights_test.go", route)
		}
	}
}

type request struct{ method, path, body string }

func (r request) inConsole() bool { return strings.HasPrefix(r.path, console.Path) }

// request makes the records that a row names.
func (s *side) request(row right) request {
	fill := func(text string) string { return os.Expand(text, s.record) }
	method, path, _ := strings.Cut(fill(row.route), " ")
	r := request{method, strings.Replace(path, "{id}", url.PathEscape(fill(row.id)), 1), fill(row.body)}
	if thread := threadForm.FindStringSubmatch(r.path); thread != nil {
		if shown := shownTerms.FindStringSubmatch(s.call("admin", request{"GET", thread[1], ""}).Body); shown != nil {
			r.body += "&shown=" + shown[1]
		}
	}
	return r
}

// A form that decides a thread or changes a customer carries the digest of what the page showed.
var (
	threadForm = regexp.MustCompile(`^(/console/(?:connections|transactions|customers)/[^/]+)/`)
	shownTerms = regexp.MustCompile(`name="shown" value="([^"]+)"`)
)

// reveals reports whether a console's form answers with a secret, and so with no redirection.
func (r request) reveals() bool {
	return strings.HasSuffix(r.path, "/identity") || strings.HasSuffix(r.path, "/link")
}

// try calls a row's route with every key. The refused keys go first, and each
// change is made to records of its own.
func (s *side) try(row right) {
	r := s.request(row)
	allowed := append(strings.Fields(row.may), "admin")
	if r.inConsole() && row.may == "read" {
		allowed = keyNames
	}
	for _, key := range keyNames {
		if !slices.Contains(allowed, key) {
			s.expect(row, key, r, http.StatusForbidden)
		}
	}
	changes := row.event != noEvent && row.event != conflict
	for i, key := range allowed {
		if changes && i > 0 {
			r = s.request(row)
		}
		switch {
		case row.event == conflict:
			s.expect(row, key, r, http.StatusConflict)
		case r.inConsole() && r.method == "POST" && !r.reveals():
			s.expect(row, key, r, http.StatusSeeOther)
		default:
			s.expect(row, key, r, http.StatusOK)
		}
		if changes && !slices.Contains(s.loggedByKeys(), actor(key, r)+" "+row.event) {
			s.T.Errorf("%s, on %s: no event %s by %s", row.route, s.name, row.event, actor(key, r))
		}
	}
	if logged := s.loggedByKeys(); len(logged) > 0 {
		s.T.Errorf("%s, on %s: unexpected events %q", row.route, s.name, logged)
	}
}

func actor(key string, r request) string {
	if r.inConsole() {
		return "console:key:" + key + ".read"
	}
	return "key:" + key
}

func (s *side) expect(row right, key string, r request, status int) {
	page := s.call(key, r)
	if page.Status != status {
		s.T.Errorf("%s, on %s, by %s: want %d, got %.300s", row.route, s.name, key, status, page)
	}
	if leaked := s.leak(key, fmt.Sprint(page.Header, page.Body)); leaked != "" {
		s.T.Errorf("%s, on %s: %s learns %s", row.route, s.name, key, leaked)
	}
}

// loggedByKeys returns the actor and type of each event that a key caused since the last call.
func (s *side) loggedByKeys() (logged []string) {
	filter := api.EventFilter{After: s.seen, Paging: api.Paging{Limit: 1000}}
	for _, event := range Must(s.Events(s.T.Context(), filter)).Items {
		s.seen = event.Seq
		if strings.Contains(event.Actor, "key:") {
			logged = append(logged, event.Actor+" "+event.Type)
		}
	}
	return logged
}

var encodedJSON = regexp.MustCompile(`eyJ[\w-]+`)

// leak names a secret that text holds, in the clear or in a JWS, and that the key may not know.
func (s *side) leak(key, text string) string {
	for _, encoded := range encodedJSON.FindAllString(text, -1) {
		decoded, _ := base64.RawURLEncoding.DecodeString(encoded)
		text += string(decoded)
	}
	for _, secret := range s.secrets {
		mayKnow := key == "admin" || slices.Contains(strings.Fields(secret.may), key)
		if !mayKnow && strings.Contains(text, secret.value) {
			return secret.name
		}
	}
	return ""
}

func (s *side) checkLog() {
	s.secrets = slices.DeleteFunc(s.secrets, func(known secret) bool { return known.logged })
	var log strings.Builder
	OK(s.T, s.ExportEvents(s.T.Context(), &log))
	for line := range strings.Lines(log.String()) {
		if s.leak("", line) != "" || strings.Contains(line, private) || strings.Contains(line, world.Customer) {
			s.T.Errorf("the log of %s holds a secret or a personal detail: %s", s.name, line)
		}
	}
}

func (s *side) call(key string, r request) world.Page {
	header := http.Header{"Authorization": {s.keys[key]}, "Content-Type": {"application/json"}}
	if r.inConsole() {
		session := s.sessions[key]
		header = http.Header{"Cookie": {session.cookie}, "Content-Type": {"application/x-www-form-urlencoded"}}
		r.body += "&form=" + session.form
	}
	if r.method == "GET" {
		r.body = ""
	}
	sent := Must(http.NewRequestWithContext(s.T.Context(), r.method, s.AdminURL+r.path, strings.NewReader(r.body)))
	sent.Header = header
	response, err := s.http.Do(sent)
	OK(s.T, err)
	defer response.Body.Close()
	page := world.Page{Status: response.StatusCode, Header: response.Header}
	switch {
	case response.Header.Get("Content-Type") != "text/event-stream":
		page.Body = string(Must(io.ReadAll(response.Body)))
	case !r.inConsole():
		page.Body = readUntil(response.Body, fmt.Sprint("id: ", s.seen))
	}
	return page
}

// readUntil returns the lines of a stream that come before last.
func readUntil(stream io.Reader, last string) string {
	var text strings.Builder
	for lines := bufio.NewScanner(stream); lines.Scan() && lines.Text() != last; {
		text.WriteString(lines.Text())
	}
	return text.String()
}
