package core

// The message types of Message Pickup 3.0.
const (
	TypeStatusRequest    = "https://didcomm.org/messagepickup/3.0/status-request"
	TypeStatus           = "https://didcomm.org/messagepickup/3.0/status"
	TypeDeliveryRequest  = "https://didcomm.org/messagepickup/3.0/delivery-request"
	TypeDelivery         = "https://didcomm.org/messagepickup/3.0/delivery"
	TypeMessagesReceived = "https://didcomm.org/messagepickup/3.0/messages-received"
	TypeLiveDelivery     = "https://didcomm.org/messagepickup/3.0/live-delivery-change"
)

// QueueEndpoint is the endpoint of a party that has no address, and collects
// its messages from whoever sends them.
const QueueEndpoint = "didcomm:transport/queue"

// PickupRequest is the body of any of the four requests of Message Pickup.
type PickupRequest struct {
	RecipientDID string   `json:"recipient_did,omitempty"`
	Limit        int      `json:"limit,omitzero"`
	Received     []string `json:"message_id_list,omitempty"`
	LiveDelivery bool     `json:"live_delivery,omitzero"`
}

// PickupStatus says what waits in a queue.
type PickupStatus struct {
	RecipientDID string `json:"recipient_did,omitempty"`
	MessageCount int    `json:"message_count"`
	LiveDelivery bool   `json:"live_delivery"`
}

// PickupDelivery is the body of a delivery, whose messages are its attachments.
type PickupDelivery struct {
	RecipientDID string `json:"recipient_did,omitempty"`
}
