import { useEffect, useState } from 'react';

/** State that is kept in the address, which is all that this page needs to find its way back after a reload. */
export function useSearchParam(name: string, create?: () => string) {
  const [value, setValue] = useState(() => new URLSearchParams(location.search).get(name) || create?.());
  useEffect(() => {
    const url = new URL(location.href);
    if (value) url.searchParams.set(name, value);
    else url.searchParams.delete(name);
    history.replaceState(null, '', url);
  }, [name, value]);
  return [value, setValue] as const;
}
