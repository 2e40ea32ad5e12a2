package model

import (
	"encoding/json"
	"time"
)

// The types of operational event.
const (
	EndpointFailing   = "endpoint.failing"
	EndpointDisabled  = "endpoint.disabled"
	EndpointRecovered = "endpoint.recovered"
	DeliveryFailed    = "delivery.failed"
)

// OperationalTypes is the catalogue of the operator tenant.
var OperationalTypes = []*EventType{
	{Name: DeliveryFailed, Description: "A delivery used up its attempts."},
	{Name: EndpointDisabled, Description: "Sealpost disabled an endpoint. Its events are held."},
	{Name: EndpointFailing, Description: "An endpoint keeps failing."},
	{Name: EndpointRecovered, Description: "A failing endpoint answered with success."},
}

// Notice is the data of an operational event. It names things by id only:
// a URL or a response could hold a secret.
type Notice struct {
	TenantID     string    `json:"tenant_id"`
	EndpointID   string    `json:"endpoint_id"`
	DeliveryID   string    `json:"delivery_id,omitempty"`
	EventID      string    `json:"event_id,omitempty"`
	EventType    string    `json:"event_type,omitempty"`
	AttemptCount int       `json:"attempt_count,omitempty"`
	FailingSince time.Time `json:"failing_since,omitzero"`
	Reason       string    `json:"reason,omitempty"`
}

// Event returns the notice as an event of the operator tenant.
func (n Notice) Event(operator TenantKey, eventType string) *Event {
	data, _ := json.Marshal(n) // strings, a number and a time of our own
	event := &Event{Tenant: operator, Type: eventType, Mode: Live, Data: data}
	event.IndexTerms()
	return event
}
