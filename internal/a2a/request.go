package a2a

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/internal/taco"
)

// An Operation is what a method does, whichever version spells it.
type Operation int

// The operations. Any other method is Unknown.
const (
	Unknown Operation = iota
	Send
	ReadTask
	ChangeTask
	ListTasks
	ExtendedCard
)

var operations = map[string]Operation{
	"message/send": Send, "SendMessage": Send, "message/stream": Send, "SendStreamingMessage": Send,
	"tasks/get": ReadTask, "GetTask": ReadTask, "tasks/resubscribe": ReadTask, "SubscribeToTask": ReadTask,
	"tasks/cancel": ChangeTask, "CancelTask": ChangeTask,
	// A push configuration holds its owner's credentials, so even reading one takes the right to write.
	"tasks/pushNotificationConfig/set": ChangeTask, "CreateTaskPushNotificationConfig": ChangeTask,
	"tasks/pushNotificationConfig/get": ChangeTask, "GetTaskPushNotificationConfig": ChangeTask,
	"tasks/pushNotificationConfig/list": ChangeTask, "ListTaskPushNotificationConfigs": ChangeTask,
	"tasks/pushNotificationConfig/delete": ChangeTask, "DeleteTaskPushNotificationConfig": ChangeTask,
	"tasks/list": ListTasks, "ListTasks": ListTasks,
	"agent/getAuthenticatedExtendedCard": ExtendedCard, "agent/authenticatedExtendedCard": ExtendedCard, "GetExtendedAgentCard": ExtendedCard,
}

// String names the operation, as a metric's label.
func (o Operation) String() string {
	return [...]string{"other", "send", "read_task", "change_task", "list_tasks", "extended_card"}[o]
}

// A Call is what a gateway needs to know of any JSON-RPC call.
type Call struct {
	// ID is as the caller wrote it, or null.
	ID        jsontext.Value
	Operation Operation
	// Streams is set if the answer is server-sent events.
	Streams bool

	method  string
	members map[string]jsontext.Value
}

var streaming = []string{"message/stream", "SendStreamingMessage", "tasks/resubscribe", "SubscribeToTask"}

// ParseCall reads the method of one call, and leaves its parameters to the agent.
func ParseCall(body []byte) (Call, error) {
	var p picker
	members := p.members(body, "method", "id", "params")
	method := p.text(members, "method")
	if p.err != nil || method == "" {
		return Call{}, fmt.Errorf("the body is not one JSON-RPC call: %w", cmp.Or(p.err, errors.New("it has no method")))
	}
	call := Call{members["id"], operations[method], slices.Contains(streaming, method), method, members}
	if !call.ID.IsValid() {
		call.ID = jsontext.Value("null")
	}
	return call, nil
}

// A Request is a call with what TACO's rules need to know of it.
type Request struct {
	Call
	// Work is from the metadata of a message, or of the call that sends it.
	Work taco.Work
	// Projects are those that the message's data parts name.
	Projects []string
	// Tasks are those that it reads or changes, and References those that a message only cites.
	Tasks, References []string
	// Continues is set if every agent would take the message as part of an earlier task.
	Continues bool
}

// ParseRequest reads one call, with its tasks and projects. It refuses JSON in
// which the agent might read those otherwise.
func ParseRequest(body []byte) (Request, error) {
	call, err := ParseCall(body)
	if err != nil {
		return Request{}, err
	}
	// Protocol Buffers read each name in two spellings.
	var p picker
	params := p.members(p.object(call.members, "params"), "id", "taskId", "task_id", "metadata", "message")
	message := p.members(p.object(params, "message"), "taskId", "task_id", "metadata", "parts", "referenceTaskIds", "reference_task_ids")
	outer, inner := p.work(params), p.work(message)
	r := Request{
		Call: call, Continues: p.text(message, "taskId") != "", Projects: p.projects(message["parts"]),
		Work:  taco.Work{TaskType: cmp.Or(outer.TaskType, inner.TaskType), Project: cmp.Or(outer.Project, inner.Project)},
		Tasks: []string{p.text(params, "taskId"), p.text(params, "task_id"), p.text(message, "taskId"), p.text(message, "task_id")},
	}
	if r.Work.TaskType != cmp.Or(inner.TaskType, r.Work.TaskType) || r.Work.Project != cmp.Or(inner.Project, r.Work.Project) {
		p.fail(errors.New("the call and its message disagree on taskType or projectId"))
	}
	// In version 1.0 the "id" of a push method is the configuration's, not the task's.
	if !strings.Contains(call.method, "TaskPushNotificationConfig") {
		r.Tasks = append(r.Tasks, p.text(params, "id"))
	}
	r.Tasks = slices.DeleteFunc(r.Tasks, func(id string) bool { return id == "" })
	for _, name := range []string{"referenceTaskIds", "reference_task_ids"} {
		var ids []string
		p.decode(message, name, &ids)
		r.References = append(r.References, ids...)
	}
	return r, p.err
}

func (p *picker) work(holder map[string]jsontext.Value) taco.Work {
	metadata := p.members(p.object(holder, "metadata"), "taskType", "projectId")
	return taco.Work{TaskType: p.text(metadata, "taskType"), Project: p.text(metadata, "projectId")}
}

// mostProjects is as many as a token has scopes.
const mostProjects = 64

// projects returns the projectId of every data part. A payload is the agent's to read, so
// no spelling is refused: each that some parser would take for the project counts as one.
func (p *picker) projects(parts jsontext.Value) (projects []string) {
	note := func(name string, value jsontext.Value) error {
		if !strings.EqualFold(name, "projectId") && !strings.EqualFold(name, "project_id") {
			return nil
		}
		project := string(value)
		if text, err := jsontext.AppendUnquote(nil, value); err == nil {
			project = string(text)
		}
		if value.Kind() != 'n' && project != "" && !slices.Contains(projects, project) {
			projects = append(projects, project)
		}
		if len(projects) > mostProjects {
			return fmt.Errorf("the message names more than %d projects", mostProjects)
		}
		return nil
	}
	payload := func(name string, value jsontext.Value) error {
		if name == "data" { // Version 0.3 in Protocol Buffers wraps the payload once more.
			return walk(value, '{', note)
		}
		return note(name, value)
	}
	p.fail(walk(parts, '[', func(_ string, part jsontext.Value) error {
		return walk(p.members(part, "data")["data"], '{', payload)
	}))
	return projects
}

// TaskOfPush returns the id of the task that a push notification is about, or "".
func TaskOfPush(body []byte) string {
	var p picker
	wrappers := []string{"task", "message", "statusUpdate", "artifactUpdate"}
	update, wrapped := jsontext.Value(body), p.members(body, wrappers...)
	if i := slices.IndexFunc(wrappers, func(name string) bool { return wrapped[name].Kind() == '{' }); i >= 0 {
		update = wrapped[wrappers[i]]
	}
	ids := p.members(update, "taskId", "id")
	id := cmp.Or(p.text(ids, "taskId"), p.text(ids, "id"))
	if p.err != nil {
		return ""
	}
	return id
}

// TaskOfResponse is [TaskOfPush] for a JSON-RPC response, or one event of a stream.
func TaskOfResponse(body []byte) string {
	var p picker
	return TaskOfPush(p.members(body, "result")["result"])
}
