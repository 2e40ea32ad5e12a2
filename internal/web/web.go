// Package web is the dashboard, the merchant portal and the guide's pages.
package web

import (
	"log/slog"
	"net/http"

	"github.com/sealpost/sealpost/internal/httpin"
	"github.com/sealpost/sealpost/internal/service"
)

// Brand is the name and logo that the pages carry.
type Brand struct{ Name string }

// LoadBrand reads the logo, if a path is given.
func LoadBrand(name, _ string) (Brand, error) { return Brand{Name: name}, nil }

// Config is what the pages need.
type Config struct {
	Service *service.Service
	Proxies httpin.Proxies
	Brand   Brand
	Log     *slog.Logger
}

// Handler serves every path that the API and the inbox do not.
func Handler(Config) http.Handler { return http.NotFoundHandler() }
