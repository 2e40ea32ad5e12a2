package webhook

import (
	"embed"
	"fmt"
	"slices"
	"strings"
	"sync"
)

//go:embed profiles/*.json
var builtinFiles embed.FS

// builtins panics on a faulty file, which only a broken build can contain.
var builtins = sync.OnceValue(func() []*Profile {
	files, err := builtinFiles.ReadDir("profiles")
	if err != nil {
		panic(err)
	}
	profiles := make([]*Profile, len(files))
	for i, file := range files {
		data, err := builtinFiles.ReadFile("profiles/" + file.Name())
		if err == nil {
			profiles[i], err = ParseProfile(data)
		}
		if err != nil {
			panic(fmt.Errorf("webhook: built-in %s: %w", file.Name(), err))
		}
	}
	slices.SortFunc(profiles, func(a, b *Profile) int { return strings.Compare(a.Name, b.Name) })
	return profiles
})

// Builtins returns the profiles that come with this package, by name.
func Builtins() []*Profile { return slices.Clone(builtins()) }

// Builtin returns the built-in profile of that name.
func Builtin(name string) (*Profile, error) {
	for _, p := range builtins() {
		if p.Name == name {
			return p, nil
		}
	}
	var names []string
	for _, p := range builtins() {
		names = append(names, p.Name)
	}
	return nil, fmt.Errorf("unknown profile %.64q: the built-in ones are %s", name, strings.Join(names, ", "))
}
