// Package oob implements DIDComm out-of-band invitations as TAP uses them:
// the message, and the URLs that carry it or point to it.
package oob

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/core"
)

// TypeInvitation is the message type of an invitation.
const TypeInvitation = "https://didcomm.org/out-of-band/2.0/invitation"

// mostAttachments bounds the signatures that one invitation has its reader check.
const mostAttachments = 16

// The goal codes of TAP.
const (
	GoalConnect  = "tap.connect"
	GoalTransfer = "tap.transfer"
	GoalPayment  = "tap.payment"
)

type body struct {
	GoalCode string   `json:"goal_code"`
	Goal     string   `json:"goal,omitempty"`
	Accept   []string `json:"accept,omitempty"`
	// ServiceURL is where an inviter is reached whose DID has no service and
	// whose invitation has no request to carry one. It is not signed.
	ServiceURL string `json:"serviceUrl,omitempty"`
}

// An Invitation offers its reader a first message to answer.
type Invitation struct {
	ID, From       string
	GoalCode, Goal string
	ServiceURL     string
	// Expires is zero if the invitation does not say.
	Expires time.Time
	// Request is the attached message, still in its envelope. A bare
	// invitation has none.
	Request []byte
	// Alternatives are further attached messages, in the inviter's order of
	// preference. A reader acts on one of them if it cannot use Request.
	Alternatives [][]byte
}

// Message returns the invitation as a DIDComm message.
func (i Invitation) Message() (*didcomm.Message, error) {
	m, err := didcomm.NewMessage(i.ID, TypeInvitation, time.Time{}, body{i.GoalCode, i.Goal, []string{"didcomm/v2"}, i.ServiceURL})
	if err != nil {
		return nil, err
	}
	m.From, m.Expires = i.From, didcomm.TimeOf(i.Expires)
	if i.Request != nil {
		m.Attachments = []didcomm.Attachment{{
			ID: "request", MediaType: didcomm.MediaSigned, MimeType: didcomm.MediaSigned, Data: didcomm.AttachmentData{JSON: i.Request},
		}}
	}
	for n, request := range i.Alternatives {
		m.Attachments = append(m.Attachments, didcomm.Attachment{
			ID: fmt.Sprint("request-", n+2), MediaType: didcomm.MediaSigned, Data: didcomm.AttachmentData{JSON: request},
		})
	}
	return m, nil
}

// Parse checks the form of an invitation. It verifies no signature.
func Parse(m *didcomm.Message) (Invitation, error) {
	var b body
	if core.Understand(m.Type, TypeInvitation) != TypeInvitation {
		return Invitation{}, fmt.Errorf("the message is not an invitation: its type is %.80q", m.Type)
	}
	if err := m.DecodeBody(&b); err != nil {
		return Invitation{}, fmt.Errorf("body.%w", err)
	}
	if m.From == "" {
		return Invitation{}, errors.New("from is missing")
	}
	if len(m.Attachments) > mostAttachments {
		return Invitation{}, fmt.Errorf("an invitation is limited to %d attachments", mostAttachments)
	}
	if len(m.Attachments) > 0 && !strings.HasPrefix(b.GoalCode, "tap.") {
		return Invitation{}, errors.New(`goal_code must start with "tap."`)
	}
	i := Invitation{ID: m.ID, From: m.From, GoalCode: b.GoalCode, Goal: b.Goal, ServiceURL: b.ServiceURL}
	if m.Expires != 0 {
		i.Expires = m.Expires.Time()
	}
	var unreadable error
	for _, attachment := range m.Attachments {
		content, err := attachment.Content()
		switch {
		case err != nil:
			unreadable = err
		case i.Request == nil:
			i.Request = content
		default:
			i.Alternatives = append(i.Alternatives, content)
		}
	}
	if i.Request == nil {
		return i, unreadable
	}
	return i, nil
}
