// Not a module: it runs before the first paint, so the other theme never flashes.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  const root = document.documentElement;
  let chosen = null;

  const withStorage = (use) => {
    try {
      use(localStorage);
    } catch {
      // Storage is blocked: the choice lasts until the page is closed.
    }
  };

  const apply = () => {
    root.dataset.theme = chosen ?? systemTheme();
    document.getElementById("theme")?.setAttribute("aria-pressed", root.dataset.theme === "dark");
  };

  const toggle = () => {
    const other = root.dataset.theme === "dark" ? "light" : "dark";
    // Switching back to the system's theme follows the system again.
    chosen = other === systemTheme() ? null : other;
    withStorage((storage) => (chosen ? storage.setItem("theme", chosen) : storage.removeItem("theme")));
    apply();
  };

  withStorage((storage) => (chosen = storage.getItem("theme")));
  apply();
  system.addEventListener("change", apply);
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").addEventListener("click", toggle);
    apply();
  });
}
