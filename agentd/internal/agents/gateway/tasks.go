package gateway

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/taco"
)

// tasks remembers the work that each task was started for, since a later call
// names only the task, and a token for one project must not reach another's.
const tasks state.Temporary[work] = "a2a_tasks" // hash of the id

const tasksKept = 90 * 24 * time.Hour

// work is what a message's metadata says, and the projects that its payload names.
type work struct {
	taco.Work
	Payload []string `json:"payload,omitempty"`
}

var errUnknownTask = fault.New(http.StatusNotFound, "not_found", "the task was not started through this gateway")

// permits applies TACO's rules to each project of the work. Every TACO payload names a
// project, so that counts only if the agent or the token is held to projects.
func permits(card *a2a.Card, scopes taco.Set, action taco.Action, w work) error {
	var projects []string
	if card.Security.ProjectScoped || scopes.Values(taco.Project) != nil {
		projects = slices.Clone(w.Payload)
	}
	if w.Project != "" || len(projects) == 0 {
		projects = append(projects, w.Project)
	}
	for _, project := range projects {
		if err := scopes.Permits(action, taco.Work{TaskType: w.TaskType, Project: project}, card.Offered, card.Security.ProjectScoped); err != nil {
			return oauth.Forbidden("%v", err)
		}
	}
	return nil
}

// permit applies TACO's rules to a request.
func permit(tx *state.Tx, card *a2a.Card, caller oauth.Principal, request a2a.Request) error {
	if request.Operation == a2a.ExtendedCard {
		return nil
	}
	scopes := taco.SetOf(caller.Scopes)
	if !slices.ContainsFunc(scopes, taco.Scope.NamesWork) {
		return oauth.Forbidden("the token has no trade, task or CSI scope")
	}
	if err := scopes.CheckTrade(taco.SetOf(caller.SourceScopes(tx)), card.Offered); err != nil {
		return oauth.Forbidden("%v", err)
	}
	checkTasks := func(action taco.Action, ids, payload []string) error {
		for _, id := range ids {
			started, known := tasks.Get(tx, state.Hash(id))
			if !known {
				return errUnknownTask
			}
			continued := work{started.Work, slices.Concat(started.Payload, payload)}
			if err := cmp.Or(permits(card, scopes, action, started), permits(card, scopes, action, continued)); err != nil {
				return err
			}
		}
		return nil
	}
	switch op := request.Operation; {
	case op == a2a.Send:
		var own error
		if !request.Continues || request.Work != (taco.Work{}) {
			own = permits(card, scopes, taco.Write, work{request.Work, request.Projects})
		}
		return cmp.Or(own, checkTasks(taco.Write, request.Tasks, request.Projects), checkTasks(taco.Read, request.References, nil))
	case op == a2a.ReadTask && len(request.Tasks) > 0:
		return checkTasks(taco.Read, request.Tasks, nil)
	case op == a2a.ChangeTask && len(request.Tasks) > 0:
		return checkTasks(taco.Write, request.Tasks, nil)
	}
	return oauth.Forbidden("the call names no task or project, so TACO's scopes cannot allow it")
}

// watchForTask records the task that a response starts, before its caller can
// learn the id. The bytes pass unchanged, a stream's as they come.
func (g *Gateway) watchForTask(response *http.Response, w work) error {
	remember := func(answer []byte) (found bool, err error) {
		id := a2a.TaskOfResponse(answer)
		if id == "" {
			return false, nil
		}
		return true, g.DB.Update(response.Request.Context(), func(tx *state.Tx) error {
			if _, known := tasks.Get(tx, state.Hash(id)); !known {
				tasks.Put(tx, state.Hash(id), w, tx.Now.Add(tasksKept))
			}
			return nil
		})
	}
	// A task repeats the message that started it.
	head := io.LimitReader(response.Body, int64(g.MaxBody)+16<<20)
	if isStream(response) {
		head = &taskWatcher{lines: bufio.NewReader(head), remember: remember}
	} else {
		answer, err := io.ReadAll(head)
		if err != nil {
			return err
		}
		if _, err := remember(answer); err != nil {
			return err
		}
		head = bytes.NewReader(answer)
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(head, response.Body), response.Body}
	return nil
}

// A taskWatcher reads server-sent events until one names a task. It holds back each
// event's data until that is remembered, and lets keep-alives through at once.
type taskWatcher struct {
	lines    *bufio.Reader
	remember func(data []byte) (found bool, err error)
	found    bool
	ready    bytes.Buffer
	err      error
}

func (t *taskWatcher) Read(p []byte) (int, error) {
	if t.ready.Len() == 0 && !t.found && t.err == nil {
		t.next()
	}
	switch {
	case t.ready.Len() > 0:
		return t.ready.Read(p)
	case t.err != nil:
		return 0, t.err
	}
	return t.lines.Read(p)
}

// next makes ready one line that is before any data, or else the rest of an event.
func (t *taskWatcher) next() {
	var data []byte
	for t.err == nil {
		var line []byte
		line, t.err = t.lines.ReadBytes('\n')
		t.ready.Write(line)
		if more, ok := bytes.CutPrefix(line, []byte("data:")); ok {
			data = append(data, more...)
		} else if data == nil || len(bytes.TrimSpace(line)) == 0 {
			break
		}
	}
	var err error
	if t.found, err = t.remember(data); err != nil {
		t.ready.Reset()
		t.err = err
	}
}
