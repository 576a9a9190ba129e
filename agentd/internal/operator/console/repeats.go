package console

import (
	"net/http"
	"sync"

	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// mostRemembered bounds the forms that are remembered. The oldest is forgotten first.
const mostRemembered = 10_000

const alreadyDone = "That was already done, and was not done again. This page shows how it stands now."

// sentForms remembers where each form that worked has led, so that a double click or a
// reload acts once. It is kept in memory, since a page's address can hold a customer's id.
type sentForms struct {
	mu      sync.Mutex
	running map[string]chan struct{}
	led     map[string]string
	order   []string
}

// submission names one showing of a form with what was typed into it, or is "" if it has no key.
func (c *Console) submission(r *http.Request) string {
	if r.PostFormValue("key") == "" {
		return ""
	}
	return state.Hash(state.Key(c.session(r), r.URL.EscapedPath(), r.PostForm.Encode()))
}

// begin waits until no copy of a submission is running, and returns where an earlier one led,
// or "". The caller must then call end, with where this one leads, or "" if it did nothing.
func (s *sentForms) begin(id string) (earlier string, end func(next string)) {
	if id == "" {
		return "", func(string) {}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running == nil {
		s.running, s.led = map[string]chan struct{}{}, map[string]string{}
	}
	for s.running[id] != nil {
		ended := s.running[id]
		s.mu.Unlock()
		<-ended
		s.mu.Lock()
	}
	s.running[id] = make(chan struct{})
	return s.led[id], func(next string) { s.end(id, next) }
}

func (s *sentForms) end(id, next string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.running[id])
	delete(s.running, id)
	if next == "" || s.led[id] != "" {
		return
	}
	s.led[id] = next
	s.order = append(s.order, id)
	if len(s.order) > mostRemembered {
		delete(s.led, s.order[0])
		s.order = s.order[1:]
	}
}
