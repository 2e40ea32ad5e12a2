package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Backup writes a consistent copy of the database at path, which may be in use, to
// target. The copy gets its name only once it is whole, checked and on disk.
func Backup(ctx context.Context, path, target string) (err error) {
	if err := requireFile(path); err != nil {
		return err
	}
	if _, err := os.Lstat(target); err == nil {
		return fmt.Errorf("%s exists already; choose a new name or remove it", target)
	}
	partial, err := os.CreateTemp(filepath.Dir(target), filepath.Base(target)+".partial-*")
	if err != nil {
		return fmt.Errorf("create the backup: %w", err)
	}
	defer func() {
		if err != nil {
			_ = partial.Close()
			_ = os.Remove(partial.Name())
		}
	}()
	source, err := pool(path, "", 1, nil)
	if err != nil {
		return err
	}
	defer source.Close()
	if _, err := source.ExecContext(ctx, `VACUUM INTO ?`, partial.Name()); err != nil {
		return fmt.Errorf("copy %s: %w", path, err)
	}
	if err := errors.Join(checkIntegrity(ctx, partial.Name()), partial.Sync(), partial.Close()); err != nil {
		return fmt.Errorf("finish the backup: %w", err)
	}
	return os.Rename(partial.Name(), target)
}

func checkIntegrity(ctx context.Context, path string) error {
	db, err := pool(path, readerPragmas, 1, nil)
	if err != nil {
		return err
	}
	defer db.Close()
	var verdict string
	if err := db.QueryRowContext(ctx, `PRAGMA quick_check(1)`).Scan(&verdict); err != nil {
		return err
	}
	if verdict != "ok" {
		return fmt.Errorf("the copy is damaged: %s", verdict)
	}
	return nil
}
