package a2a

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/peeragent/agentd/internal/strictjson"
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

// A Request is what a gateway needs to know of a JSON-RPC call.
type Request struct {
	Operation Operation
	// Work is from the metadata of a message, or of the call that sends it.
	Work taco.Work
	// Tasks are those that it reads or changes, and References those that a message only cites.
	Tasks, References []string
	// Continues is set if every agent would take the message as part of an earlier task.
	Continues bool
}

// taskNames are the two spellings that Protocol Buffers read.
type taskNames struct {
	Camel string `json:"taskId"`
	Snake string `json:"task_id"`
}

type messageJSON struct {
	taskNames
	Metadata        taco.Work `json:"metadata"`
	References      []string  `json:"referenceTaskIds"`
	ReferencesSnake []string  `json:"reference_task_ids"`
}

// ParseRequest reads one call. It refuses JSON that the agent might read otherwise.
func ParseRequest(body []byte) (Request, error) {
	var call, anyCase struct {
		Method string `json:"method"`
		Params struct {
			taskNames
			ID       string      `json:"id"`
			Metadata taco.Work   `json:"metadata"`
			Message  messageJSON `json:"message"`
		} `json:"params"`
	}
	if err := strictjson.Unmarshal(body, &call); err != nil || call.Method == "" {
		return Request{}, fmt.Errorf("the body is not one JSON-RPC call: %w", cmp.Or(err, errors.New("it has no method")))
	}
	if json.Unmarshal(body, &anyCase) != nil || !reflect.DeepEqual(call, anyCase) {
		return Request{}, errors.New("a member's name is in the wrong letter case")
	}
	p, m := call.Params, call.Params.Message
	r := Request{
		Operation: operations[call.Method], Continues: m.Camel != "", References: slices.Concat(m.References, m.ReferencesSnake),
		Work: taco.Work{TaskType: cmp.Or(p.Metadata.TaskType, m.Metadata.TaskType), Project: cmp.Or(p.Metadata.Project, m.Metadata.Project)},
	}
	if r.Work.TaskType != cmp.Or(m.Metadata.TaskType, r.Work.TaskType) || r.Work.Project != cmp.Or(m.Metadata.Project, r.Work.Project) {
		return r, errors.New("the call and its message disagree on taskType or projectId")
	}
	// In version 1.0 the "id" of a push method is the configuration's, not the task's.
	if r.Tasks = []string{p.ID, p.Camel, p.Snake, m.Camel, m.Snake}; strings.Contains(call.Method, "TaskPushNotificationConfig") {
		r.Tasks = r.Tasks[1:]
	}
	r.Tasks = slices.DeleteFunc(r.Tasks, func(id string) bool { return id == "" })
	return r, nil
}

type update struct {
	ID     string `json:"id"`
	TaskID string `json:"taskId"`

	Task           *update `json:"task"`
	Message        *update `json:"message"`
	StatusUpdate   *update `json:"statusUpdate"`
	ArtifactUpdate *update `json:"artifactUpdate"`
}

func (u *update) task() string {
	if inner := cmp.Or(u.Task, u.Message, u.StatusUpdate, u.ArtifactUpdate); inner != nil {
		return inner.task()
	}
	return cmp.Or(u.TaskID, u.ID)
}

// TaskOfPush returns the id of the task that a push notification is about, or "".
func TaskOfPush(body []byte) string {
	var u update
	if strictjson.Unmarshal(body, &u) != nil {
		return ""
	}
	return u.task()
}

// TaskOfResponse is [TaskOfPush] for a JSON-RPC response, or one event of a stream.
func TaskOfResponse(body []byte) string {
	var response struct {
		Result update `json:"result"`
	}
	if strictjson.Decode(body, &response) != nil {
		return ""
	}
	return response.Result.task()
}
