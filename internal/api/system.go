package api

import (
	"net/http"
	"sync"
)

type health struct {
	Status string `json:"status"`
}

type egressIPs struct {
	IPs []string `json:"ips" doc:"The addresses that deliveries come from, as the operator states them."`
}

func (a *api) systemRoutes() {
	route(a, operation{pattern: "GET /healthz", id: "getHealth", summary: "Check that the process is up", access: public},
		func(*call, none) (health, error) { return health{"ok"}, nil })
	route(a, operation{pattern: "GET /readyz", id: "getReadiness", summary: "Check that the node can take events", access: public},
		func(c *call, _ none) (health, error) { return health{"ok"}, a.Service.Ready(c) })
	route(a, operation{pattern: "GET /egress-ips", id: "getEgressIPs", summary: "List the source addresses of deliveries", access: public},
		func(*call, none) (egressIPs, error) { return egressIPs{a.Service.EgressIPs()}, nil })
	route(a, operation{pattern: "GET /catalog/openapi.json", id: "getCatalogOpenAPI", summary: "Get the event types as OpenAPI webhooks", access: public},
		func(c *call, _ none) (document, error) { return a.Service.CatalogueOpenAPI(c, a.Brand+" events") })
	description := sync.OnceValues(a.describe)
	route(a, operation{pattern: "GET /openapi.json", id: "getOpenAPI", summary: "Get this description", access: public},
		func(*call, none) (document, error) { return description() })

	series := a.Metrics.Handler()
	a.mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		if _, err := a.admit(r, operatorOnly, false); err != nil {
			a.errors.Write(w, r, err)
			return
		}
		series.ServeHTTP(w, r)
	})
}
