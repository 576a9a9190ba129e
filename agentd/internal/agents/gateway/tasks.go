package gateway

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/taco"
)

// tasks remembers the work that each task was started for, since a later call
// names only the task, and a token for one project must not reach another's.
const tasks state.Temporary[taco.Work] = "a2a_tasks" // hash of the id

const tasksKept = 90 * 24 * time.Hour

// permit applies TACO's rules to a request.
func permit(tx *state.Tx, card *a2a.Card, scopes taco.Set, request a2a.Request) error {
	check := func(action taco.Action, work taco.Work) error {
		if err := scopes.Permits(action, work, card.Offered, card.Security.ProjectScoped); err != nil {
			return oauth.Forbidden("%v", err)
		}
		return nil
	}
	checkTasks := func(action taco.Action, ids []string) (err error) {
		for _, id := range ids {
			work, known := tasks.Get(tx, state.Hash(id))
			if !known {
				return oauth.Forbidden("the task was not started through this gateway")
			}
			err = cmp.Or(err, check(action, work))
		}
		return err
	}
	switch op := request.Operation; {
	case op == a2a.ExtendedCard:
		return nil
	case op == a2a.Send && request.Continues && request.Work == taco.Work{}:
		return cmp.Or(checkTasks(taco.Write, request.Tasks), checkTasks(taco.Read, request.References))
	case op == a2a.Send:
		return cmp.Or(check(taco.Write, request.Work), checkTasks(taco.Write, request.Tasks), checkTasks(taco.Read, request.References))
	case op == a2a.ReadTask && len(request.Tasks) > 0:
		return checkTasks(taco.Read, request.Tasks)
	case op == a2a.ChangeTask && len(request.Tasks) > 0:
		return checkTasks(taco.Write, request.Tasks)
	}
	return oauth.Forbidden("the call names no task or project, so TACO's scopes cannot allow it")
}

// watchForTask records the task that a response starts, before its caller can
// learn the id. The bytes pass unchanged, a stream's as they come.
func (g *Gateway) watchForTask(response *http.Response, work taco.Work) error {
	const longest = 16 << 20
	source := bufio.NewReader(response.Body)
	var head bytes.Buffer
	var first []byte
	if limited := io.LimitReader(source, longest); strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		first = firstEvent(io.TeeReader(limited, &head))
	} else if _, err := head.ReadFrom(limited); err != nil {
		return err
	} else {
		first = head.Bytes()
	}
	id := a2a.TaskOfResponse(first)
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(&head, source), response.Body}
	return g.DB.Update(response.Request.Context(), func(tx *state.Tx) error {
		if _, known := tasks.Get(tx, state.Hash(id)); id != "" && !known {
			tasks.Put(tx, state.Hash(id), work, tx.Now.Add(tasksKept))
		}
		return nil
	})
}

// firstEvent returns the data of a stream's first server-sent event.
func firstEvent(stream io.Reader) (data []byte) {
	for lines := bufio.NewReader(stream); ; {
		line, err := lines.ReadBytes('\n')
		if more, ok := bytes.CutPrefix(line, []byte("data:")); ok {
			data = append(data, more...)
		} else if err != nil || (data != nil && len(bytes.TrimSpace(line)) == 0) {
			return data
		}
	}
}
