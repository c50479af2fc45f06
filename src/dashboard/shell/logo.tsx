export function Logo() {
  return (
    <span class="logo">
      <svg viewBox="0 0 32 32" aria-hidden="true">
        <rect width="32" height="32" rx="8" />
        <path d="M6 10h7c6 0 3 8 9 8h4M6 16h4c6 0 3 8 9 8h7" />
      </svg>
      Weir
    </span>
  );
}
